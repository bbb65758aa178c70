package frame

import (
	"encoding/binary"
	"unicode/utf8"

	"github.com/gobwas/ws"
)

// Below this size, one pass that unmasks and looks for ASCII is faster than the libraries' two.
const minForLibraries = 256

// unmaskText unmasks a whole payload in place, and reports whether it is UTF-8.
func unmaskText(payload []byte, mask [4]byte) bool {
	if len(payload) >= minForLibraries {
		ws.Cipher(payload, mask, 0)
		return utf8.Valid(payload)
	}
	const highBits = 0x8080808080808080
	var seen uint64
	wordMask, rest := uint64(binary.LittleEndian.Uint32(mask[:]))*(1<<32+1), payload
	for ; len(rest) >= 16; rest = rest[16:] {
		first, second := binary.LittleEndian.Uint64(rest)^wordMask, binary.LittleEndian.Uint64(rest[8:])^wordMask
		binary.LittleEndian.PutUint64(rest, first)
		binary.LittleEndian.PutUint64(rest[8:], second)
		seen |= first | second
	}
	for i := range rest {
		rest[i] ^= mask[i%4]
		seen |= uint64(rest[i])
	}
	return seen&highBits == 0 || utf8.Valid(payload)
}

package dispatch

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strings"
	"sync/atomic"
)

var (
	idSecret = randomBytes()
	// requestMark starts the id of every request that this process sends, so that
	// an answer can be spotted in a message that has not been decoded.
	requestMark = []byte(formatUUID(randomBytes())[:9])
)

func randomBytes() (b [16]byte) {
	_, _ = rand.Read(b[:]) // never fails
	return b
}

// serials numbers sockets, and the messages that need an id and have none.
var serials atomic.Uint64

// derivedID returns a UUID that needs no storing: the same number always gives
// the same one, and it cannot be guessed from another.
func derivedID(serial uint64) string {
	var seed [24]byte
	copy(seed[:], idSecret[:])
	binary.LittleEndian.PutUint64(seed[16:], serial)
	sum := sha256.Sum256(seed[:])
	return formatUUID([16]byte(sum[:16]))
}

func newRequestID() string {
	return string(requestMark) + formatUUID(randomBytes())[len(requestMark):]
}

func isRequestID(id string) bool { return strings.HasPrefix(id, string(requestMark)) }

func formatUUID(b [16]byte) string {
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // version 4
	text := hex.AppendEncode(make([]byte, 0, 36), b[:4])
	for _, group := range [...][]byte{b[4:6], b[6:8], b[8:10], b[10:]} {
		text = hex.AppendEncode(append(text, '-'), group)
	}
	return string(text)
}

package redis

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strconv"
	"strings"
	"sync"
)

const (
	onceInfix    = "-key:"
	clusterSlots = 16384
)

// onceKey names what remembers that key was used in room. One script sets it and
// appends, so it lies in the slot of the room's log.
func (s service) onceKey(room, key string) string {
	both := binary.AppendUvarint(make([]byte, 0, 128), uint64(len(room)))
	sum := sha256.Sum256(append(append(both, room...), key...))
	number := slotNumbers()[slotOf(s.logKey(room))]
	return s.prefix + onceInfix + "{" + strconv.Itoa(int(number)) + "}" + hex.EncodeToString(sum[:16])
}

// slotNumbers has for each slot the least positive number whose decimal text lies in it.
var slotNumbers = sync.OnceValue(func() []int32 {
	numbers := make([]int32, clusterSlots)
	for n, left := 1, clusterSlots; left > 0; n++ {
		if slot := slotOf(strconv.Itoa(n)); numbers[slot] == 0 {
			numbers[slot], left = int32(n), left-1
		}
	}
	return numbers
})

// slotOf is the CRC-16 (XMODEM) of a key, or of what it has in its first braces.
func slotOf(key string) int {
	_, rest, _ := strings.Cut(key, "{")
	if tag, _, closed := strings.Cut(rest, "}"); closed && tag != "" {
		key = tag
	}
	var crc uint16
	for i := range len(key) {
		x := crc>>8 ^ uint16(key[i])
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return int(crc % clusterSlots)
}

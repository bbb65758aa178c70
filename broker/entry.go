package broker

import (
	"bytes"
	"encoding/binary"
	"strconv"
)

const (
	// emptyPacket is a packet of version 1 with no sender and no sections.
	emptyPacket = "PMX\x01\x00\x00\x00\x00\x00\x00\x00\x00"
	senderStart = len("PMX\x01")

	sectionPositions = 0x20
	// longestPositions is under 128, so the section's length is always one byte.
	longestPositions = 4*len("18446744073709551615") + len("- -")
)

// Entry returns a copy of packet that also holds its position in a log and
// that of the entry before it. An empty packet makes a mark.
//
// The positions are a last section: the byte 0x20, a byte with the length of the
// rest, and decimal text such as "8-5512 7-90317", which is Seq-Tag of at and
// then of previous. A mark is "PMX", the byte 1, eight zero bytes, and that section.
//
// previous is zero if the log held nothing before the entry. When an entry is
// delivered, but not when it is read, previous.Tag alone may be zero, for unknown.
func Entry(packet []byte, at, previous Position) []byte {
	if len(packet) == 0 {
		packet = []byte(emptyPacket)
	}
	entry := append(make([]byte, 0, len(packet)+2+longestPositions), packet...)
	entry = append(entry, sectionPositions, 0)
	start := len(entry)
	entry = previous.appendText(append(at.appendText(entry), ' '))
	entry[start-1] = byte(len(entry) - start)
	return entry
}

// ParseEntry undoes [Entry]. packet points into entry, and is nil for a mark.
// ok is false for a packet that is not an entry, or is malformed.
func ParseEntry(entry []byte) (packet []byte, at, previous Position, ok bool) {
	start, text := findPositions(entry)
	first, second, _ := bytes.Cut(text, []byte(" "))
	if !at.parse(first) || !previous.parse(second) || at.Seq == 0 {
		return nil, Position{}, Position{}, false
	}
	if start > len(emptyPacket) {
		packet = entry[:start:start]
	}
	return packet, at, previous, true
}

// findPositions returns the offset and the content of the last section, if
// that holds positions.
func findPositions(entry []byte) (start int, text []byte) {
	if len(entry) < len(emptyPacket) || string(entry[:senderStart]) != emptyPacket[:senderStart] {
		return 0, nil
	}
	for start = len(emptyPacket); start < len(entry); {
		length, width := binary.Uvarint(entry[start+1:])
		content := start + 1 + width
		if width <= 0 || length > uint64(len(entry)-content) {
			break
		}
		end := content + int(length)
		if end == len(entry) && entry[start] == sectionPositions {
			return start, entry[content:]
		}
		start = end
	}
	return 0, nil
}

func (p Position) appendText(text []byte) []byte {
	return strconv.AppendUint(append(strconv.AppendUint(text, p.Seq, 10), '-'), p.Tag, 10)
}

func (p *Position) parse(text []byte) bool {
	seq, tag, _ := bytes.Cut(text, []byte("-"))
	var seqErr, tagErr error
	p.Seq, seqErr = strconv.ParseUint(string(seq), 10, 64)
	p.Tag, tagErr = strconv.ParseUint(string(tag), 10, 64)
	return seqErr == nil && tagErr == nil
}

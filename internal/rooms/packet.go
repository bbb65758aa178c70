package rooms

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/internal/codec"
)

// A packet is a message between nodes. Nodes of different releases share a
// broker, so its layout, which docs/rooms.md gives, can only gain section types.
const (
	packetMagic   = "PMX"
	packetVersion = 1
	packetHeader  = len(packetMagic) + 1 + len(nodeID{})
	sectionHeader = 1 + binary.MaxVarintLen32

	// A section's type is a codec.Kind, or one of these.
	sectionPresence   = 0x10
	sectionDisconnect = 0x11
	sectionPositions  = 0x20 // added by broker.Entry
	sectionString     = 0x80 // a string sent as it is
)

// nodeID is random, and lets a hub recognise the broker's echo of its own packets.
type nodeID [8]byte

// packet encodes the message for other nodes.
func (m *message) packet(origin nodeID) ([]byte, error) {
	if err := m.encodeForOtherNodes(); err != nil {
		return nil, err
	}
	sections := m.encoded[:]
	if m.encoded[codec.None].ok() && !m.named() {
		sections = sections[:codec.None+1] // every other encoding follows from it
	}
	size := 0
	for _, e := range sections {
		size += sectionHeader + len(e.payload)
	}
	packet := newPacket(origin, size)
	for kind, e := range sections {
		if !e.ok() {
			continue
		}
		section := byte(kind)
		if kind == int(codec.None) && m.isString {
			section = sectionString
		}
		packet = appendSection(packet, section, e.payload)
	}
	return packet, nil
}

// newPacket returns a header, with space for sections of a size.
func newPacket(origin nodeID, size int) []byte {
	packet := append(allocate(packetHeader+size), packetMagic...)
	return append(append(packet, packetVersion), origin[:]...)
}

func appendSection(packet []byte, section byte, content []byte) []byte {
	return append(binary.AppendUvarint(append(packet, section), uint64(len(content))), content...)
}

// packetOf returns a packet with one section.
func packetOf(origin nodeID, section byte, content []byte) []byte {
	return appendSection(newPacket(origin, sectionHeader+len(content)), section, content)
}

// incoming is a parsed packet, and points into it.
type incoming struct {
	message
	origin               nodeID
	presence, disconnect []byte // nil when absent
	isEntry              bool
}

func (in *incoming) hasMessage() bool { return slices.ContainsFunc(in.encoded[:], encoding.ok) }

func parsePacket(packet []byte) (in incoming, err error) {
	if len(packet) < packetHeader || string(packet[:len(packetMagic)]) != packetMagic {
		return in, errors.New("not a pollmux packet")
	}
	if version := packet[len(packetMagic)]; version != packetVersion {
		return in, fmt.Errorf("packet has version %d, and this node reads version %d", version, packetVersion)
	}
	copy(in.origin[:], packet[len(packetMagic)+1:])
	for rest := packet[packetHeader:]; len(rest) > 0; {
		section := rest[0]
		length, width := binary.Uvarint(rest[1:])
		if width <= 0 || length > uint64(len(rest)-1-width) {
			return in, errors.New("packet is cut short")
		}
		rest = rest[1+width:]
		e := encoding{payload: rest[:length:length], tried: true}
		rest = rest[length:]
		switch {
		case section == sectionString || section == byte(codec.None):
			in.encoded[codec.None], in.isString = e, section == sectionString
		case section < codec.Kinds:
			in.encoded[section] = e
		case section == sectionPresence:
			in.presence = e.payload
		case section == sectionDisconnect:
			in.disconnect = e.payload
		case section == sectionPositions:
			in.isEntry = true
		}
	}
	return in, nil
}

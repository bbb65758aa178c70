package rooms

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/internal/protocol"
)

// A packet is a message between nodes. Nodes of different releases share a
// broker, so its layout, which docs/formats.md gives, can only gain section types.
const (
	packetMagic   = "PMX"
	packetVersion = 1
	packetHeader  = len(packetMagic) + 1 + len(nodeID{})
	sectionHeader = 1 + binary.MaxVarintLen32

	// The types of section. From 1 to 3 it has an envelope in one of builtIn.
	sectionBytes      = 0x00 // a []byte sent as it is
	sectionPresence   = 0x10
	sectionDisconnect = 0x11
	sectionPositions  = 0x20 // added by broker.Entry
	sectionEnvelope   = 0x40 // the length of a codec's subprotocol, that text, and an envelope in it
	sectionString     = 0x80 // a string sent as it is
)

// builtIn has the subprotocols that have a type of section to themselves.
var builtIn = [...]string{1: protocol.JSON, 2: protocol.MessagePack, 3: protocol.Protobuf}

// nodeID is random, and lets a hub recognise the broker's echo of its own packets.
type nodeID [8]byte

// packet returns the encodings that the message has, for other nodes.
func (m *message) packet(origin nodeID) []byte {
	var sections []envelope
	if m.rawType == 0 || m.named() { // otherwise every envelope follows from raw
		sections = slices.SortedFunc(slices.Values(m.envelopes), func(a, b envelope) int { return cmp.Compare(a.protocol, b.protocol) })
	}
	size := sectionHeader + len(m.raw)
	for _, e := range sections {
		size += 2*sectionHeader + len(e.protocol) + len(e.bytes)
	}
	packet := newPacket(origin, size)
	switch m.rawType {
	case protocol.Text:
		packet = appendSection(packet, sectionString, m.raw)
	case protocol.Binary:
		packet = appendSection(packet, sectionBytes, m.raw)
	}
	for _, e := range sections {
		switch section := slices.Index(builtIn[:], e.protocol); {
		case e.err != nil:
		case section > 0:
			packet = appendSection(packet, byte(section), e.bytes)
		default:
			name := append(binary.AppendUvarint(nil, uint64(len(e.protocol))), e.protocol...)
			packet = appendSection(packet, sectionEnvelope, append(name, e.bytes...))
		}
	}
	return packet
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

func (in *incoming) hasMessage() bool { return in.rawType != 0 || len(in.envelopes) > 0 }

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
		var content []byte
		if content, rest, err = cutCounted(rest[1:]); err != nil {
			return in, err
		}
		switch {
		case section == sectionString:
			in.raw, in.rawType = content, protocol.Text
		case section == sectionBytes:
			in.raw, in.rawType = content, protocol.Binary
		case int(section) < len(builtIn):
			in.envelopes = append(in.envelopes, envelope{protocol: builtIn[section], bytes: content})
		case section == sectionEnvelope:
			name, encoded, err := cutCounted(content)
			if err != nil {
				return in, err
			}
			in.envelopes = append(in.envelopes, envelope{protocol: string(name), bytes: encoded})
		case section == sectionPresence:
			in.presence = content
		case section == sectionDisconnect:
			in.disconnect = content
		case section == sectionPositions:
			in.isEntry = true
		}
	}
	return in, nil
}

// cutCounted splits off the bytes that a varint at the start of data counts.
func cutCounted(data []byte) (counted, rest []byte, err error) {
	length, width := binary.Uvarint(data)
	if width <= 0 || length > uint64(len(data)-width) {
		return nil, nil, errors.New("packet is cut short")
	}
	end := width + int(length)
	return data[width:end:end], data[end:], nil
}

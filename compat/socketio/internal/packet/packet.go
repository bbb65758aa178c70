// Package packet reads the packets of Socket.IO's protocol 5, on byte slices.
package packet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// Type is the first byte of a packet.
type Type byte

// The types of packet.
const (
	Connect      Type = '0'
	Disconnect   Type = '1'
	Event        Type = '2'
	Ack          Type = '3'
	ConnectError Type = '4'
	BinaryEvent  Type = '5'
	BinaryAck    Type = '6'
)

// The limits that the JavaScript client also puts on the server's packets.
const (
	MaxAttachments = 10
	MaxElements    = 100 // of an event, with its name, or of an ack
	MaxNesting     = 100 // in a packet with attachments; in others, encoding/json's 10,000
)

// maxIDDigits is more than a client can count to.
const maxIDDigits = 20

// Packet is a client's. Its slices point into the text.
type Packet struct {
	Type        Type // Event or Ack also if it is binary
	Attachments int
	Namespace   []byte
	ID          []byte // digits
	Data        []byte // valid JSON of the shape that Type needs, or nil
}

var mainNamespace = []byte("/")

// Parse reads and checks the text of a packet.
func Parse(text []byte) (p Packet, err error) {
	if len(text) == 0 {
		return p, errors.New("the packet is empty")
	}
	p.Type, p.Namespace, text = Type(text[0]), mainNamespace, text[1:]
	if p.Type == BinaryEvent || p.Type == BinaryAck {
		p.Type -= BinaryEvent - Event
		if p.Attachments, text = cutCount(text); p.Attachments < 1 || p.Attachments > MaxAttachments {
			return p, fmt.Errorf("a binary packet needs a count of attachments from 1 to %d", MaxAttachments)
		}
	}
	if len(text) > 0 && text[0] == '/' {
		p.Namespace, text, _ = bytes.Cut(text, []byte(","))
	}
	if p.ID, text = CutDigits(text); len(p.ID) > maxIDDigits {
		return p, errors.New("the id is too long")
	}
	if json.Valid(text) {
		p.Data = bytes.TrimSpace(text)
	}
	return p, p.checkData()
}

// CutDigits splits text after its leading digits.
func CutDigits(text []byte) (digits, rest []byte) {
	i := 0
	for i < len(text) && text[i]-'0' < 10 {
		i++
	}
	return text[:i], text[i:]
}

// cutCount returns 0 if there is no count, and no more than is needed to refuse it.
func cutCount(text []byte) (count int, rest []byte) {
	digits, rest := CutDigits(text)
	if len(rest) == 0 || rest[0] != '-' {
		return 0, rest
	}
	for _, digit := range digits {
		count = min(10*count+int(digit-'0'), MaxAttachments+1)
	}
	return count, rest[1:]
}

func (p *Packet) checkData() error {
	switch p.Type {
	case Connect:
		if p.Data != nil && p.Data[0] != '{' {
			return errors.New("the auth of CONNECT must be an object")
		}
	case Disconnect:
		if p.Data != nil {
			return errors.New("DISCONNECT takes no data")
		}
	case Event, Ack:
		if p.Data == nil || p.Data[0] != '[' {
			return errors.New("the data of an event or an ack must be a JSON array")
		}
		return p.checkElements()
	default:
		return errors.New("not a type of packet that a client may send")
	}
	return nil
}

func (p *Packet) checkElements() error {
	if err := CheckArray(p.Data, p.Attachments); err != nil || p.Type == Ack {
		return err
	}
	first, _ := Cut(p.Data)
	name, ok := Name(first)
	if !ok {
		return errors.New("an event's name must be a string or a number")
	}
	return CheckName(string(name))
}

// CheckArray applies the limits to the data of an event or an ack.
func CheckArray(array []byte, attachments int) error {
	if attachments > MaxAttachments {
		return fmt.Errorf("a Socket.IO packet may have at most %d byte strings", MaxAttachments)
	}
	if attachments > 0 && nesting(array) > MaxNesting {
		return fmt.Errorf("a Socket.IO packet with byte strings may be nested at most %d deep", MaxNesting)
	}
	if bytes.Count(array, []byte(",")) < MaxElements {
		return nil
	}
	count := 0
	for element, rest := Cut(array); element != nil; element, rest = Cut(rest) {
		if count++; count > MaxElements {
			return fmt.Errorf("a Socket.IO packet may have at most %d arguments, with its name", MaxElements)
		}
	}
	return nil
}

var errReserved = errors.New("the name of the event is reserved by Socket.IO")

// CheckName refuses the names that are no events of an application.
func CheckName(name string) error {
	switch name {
	case "connect", "connect_error", "disconnect", "disconnecting", "newListener", "removeListener":
		return errReserved
	}
	return nil
}

// Name returns the text of a string or a number.
func Name(element []byte) (name []byte, ok bool) {
	switch {
	case len(element) == 0:
		return nil, false
	case element[0] != '"':
		return element, element[0] == '-' || element[0]-'0' < 10
	case len(element) >= 2 && bytes.IndexByte(element, '\\') < 0:
		return element[1 : len(element)-1], true
	}
	var unescaped string
	err := json.Unmarshal(element, &unescaped)
	return []byte(unescaped), err == nil
}

package msgpack

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
)

func (*dialect) Decode(frame []byte) (codecs.Envelope, error) {
	d := envelopeDecoder{scanner: scanner{data: frame}}
	d.Bare = true
	if err := d.run(); err != nil {
		return codecs.Envelope{ID: d.ID, NumericID: d.NumericID}, fmt.Errorf("invalid MessagePack envelope: %w", err)
	}
	if d.Payload == nil {
		d.Payload, d.Key = frame[:d.next], nil
	}
	return d.Envelope, nil
}

// MayHaveEvent leaves out the key's first letter, because a search stops at each e.
func (*dialect) MayHaveEvent(frame []byte) bool { return bytes.Contains(frame, []byte("vent")) }

type envelopeDecoder struct {
	scanner
	codecs.Envelope
	// mistyped does not stop the scan, so that it can be answered under an id that comes later.
	mistyped error
}

func (d *envelopeDecoder) run() error {
	if len(d.data) == 0 {
		return errors.New("the message is empty")
	}
	var outer head
	if !d.head(&outer) {
		return d.fault
	}
	switch {
	case outer.kind == mapKind:
		for range outer.values / 2 {
			if !d.pair() {
				return d.fault
			}
		}
	case outer.kind == arrayKind && outer.values == 2:
		if !d.field("id") || !d.field("path") {
			return d.fault
		}
	case outer.kind == nilKind, outer.kind == arrayKind && outer.values == 0:
	case d.data[0] == '{':
		return errors.New("the message must be a map, and looks like JSON")
	default:
		return fmt.Errorf("the message must be a map or [id, path], not %v", outer.kind)
	}
	return cmp.Or(d.mistyped, d.end())
}

func (d *envelopeDecoder) pair() bool {
	var key head
	if !d.value(&key, 1) {
		return false
	}
	if !key.isText() {
		d.mistype("a key must be a string", key.kind)
	} else if len(key.body) <= len("event") {
		return d.field(string(key.body))
	}
	return d.field("")
}

// field scans the value of the named field.
func (d *envelopeDecoder) field(name string) bool {
	start := d.next
	var value head
	if !d.value(&value, 1) {
		return false
	}
	switch {
	case name == "data":
		d.Payload, d.Bare = d.data[start:d.next], false
	case name == "path" && value.isText():
		d.Path = value.body
	case name == "path":
		d.mistype("path must be a string", value.kind)
	case name == "id" && value.isText():
		d.ID, d.NumericID = value.body, false
	case name == "id":
		if text := numberText(d.data[start], value); text != nil {
			d.ID, d.NumericID = text, true
		} else {
			d.mistype("id must be a string or a finite number", value.kind)
		}
	case name == "event" && value.isText():
		d.Event, d.BadEvent, d.Bare = value.body, false, false
	case name == "event":
		d.Event, d.BadEvent, d.Bare = nil, true, false
	case name == "room" && value.isText():
		d.Room, d.Bare = value.body, false
	case name == "key" && value.isText():
		d.Key, d.Bare = value.body, false
	default:
		d.Bare = false
	}
	return true
}

func (d *envelopeDecoder) mistype(rule string, found kind) {
	if d.mistyped == nil {
		d.mistyped = fmt.Errorf("%s, not %v", rule, found)
	}
}

// isText reports whether the body can stand for a string. That of nil is empty.
func (h *head) isText() bool {
	return h.kind == stringKind || h.kind == binaryKind || h.kind == nilKind
}

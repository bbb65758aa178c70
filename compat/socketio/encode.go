package socketio

import (
	"bytes"
	"errors"
	"strconv"
	"strings"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/protocol"
)

// The events of a room that do not simply go out under their names.
const (
	eventStart = "start" // is only an ack
	eventMark  = "mark"  // is left out
)

// place is the last argument of what comes from a room with history.
type place struct {
	Room string `json:"room"`
	Pos  string `json:"pos,omitempty"`
}

// failure is an error as the argument of an ack.
type failure struct {
	Error  string              `json:"error"`
	Code   string              `json:"code,omitempty"`
	Fields []map[string]string `json:"fields,omitempty"`
}

func fieldList(fields map[string]string) []map[string]string {
	return codecs.ErrorData{Fields: fields}.FieldList()
}

// plainString is a string that the JSON codec does not put in an object.
type plainString string

// Append adds nothing for the reply to an event that wants no ack.
func (c codec) Append(dst []byte, h codecs.Header, value any) ([]byte, error) {
	data, isError := value.(codecs.ErrorData)
	if isError {
		value = failure{data.Message, h.Code, data.FieldList()}
	}
	name := "message"
	if h.Path != "" {
		name = strings.TrimPrefix(h.Path, "/")
	}
	switch id := h.ID.Text; {
	case h.Event == protocol.EventItem:
		return c.appendEvent(dst, "", name, value)
	case h.Event != "":
		return c.appendRoomEvent(dst, &h, value)
	case h.ID.Numeric:
		return c.appendPacket(dst, packet.Ack, id, nil, value)
	case id != "" && id[0] == answerMark:
		return c.appendEvent(dst, id[1:], name, value)
	case isError, id != "" && h.Path == "":
		return dst, nil
	}
	return c.appendEvent(dst, "", name, value)
}

func (c codec) appendRoomEvent(dst []byte, h *codecs.Header, value any) (_ []byte, err error) {
	where := place{h.Room, h.Pos}
	if h.ID.Numeric {
		if dst, err = c.appendPacket(dst, packet.Ack, h.ID.Text, nil, where); err != nil {
			return dst, err
		}
		dst = append(dst, separator...)
	}
	switch {
	case h.Event == eventStart, h.Event == eventMark:
		return dst, nil
	case value == nil:
		return c.appendEvent(dst, "", h.Event, where)
	}
	return c.appendEvent(dst, "", h.Event, many{value, where})
}

func (c codec) appendEvent(dst []byte, id, name string, value any) ([]byte, error) {
	if err := packet.CheckName(name); err != nil {
		return dst, errors.New(err.Error() + ": " + name)
	}
	return c.appendPacket(dst, packet.Event, id, plainString(name), value)
}

// appendPacket takes a nil name for an ack.
func (c codec) appendPacket(dst []byte, t packet.Type, id string, name, value any) (_ []byte, err error) {
	var found attachments
	if value, err = found.replaceIn(value); err != nil {
		return dst, err
	}
	arguments, isMany := value.(many)
	if !isMany && value != nil {
		arguments = many{value}
	}
	out := append(append(dst, byte(t)), id...)
	start := len(out)
	if name != nil {
		if out, err = c.appendElement(out, name); err != nil {
			return dst, err
		}
	}
	for _, argument := range arguments {
		if out, err = c.appendElement(out, argument); err != nil {
			return dst, err
		}
	}
	if len(out) == start {
		out = append(out, ',')
	}
	out[start], out = '[', append(out, ']')

	array, parts, count := found.extractFrom(out[start:])
	if count > 0 || len(arguments) >= packet.MaxElements {
		err = packet.CheckArray(array, count)
	}
	if err != nil {
		return dst, err
	}
	if count > 0 {
		out = strconv.AppendInt(append(dst, byte(t+packet.BinaryEvent-packet.Event)), int64(count), 10)
		out = append(append(append(append(out, '-'), id...), array...), parts...)
	}
	return out, nil
}

// appendElement adds a comma and a value, which it takes out of the JSON codec's envelope.
func (c codec) appendElement(dst []byte, value any) ([]byte, error) {
	const opening = `{"data":`
	switch special := value.(type) {
	case nil:
		return append(dst, ",null"...), nil
	case string:
		value = plainString(special)
	}
	start := len(dst) + 1
	out, err := c.json().Unguarded.Append(append(dst, ','), codecs.Header{}, value)
	if err != nil {
		return dst, err
	}
	if !bytes.HasPrefix(out[start:], []byte(opening)) {
		return dst, errors.New("the router's JSON codec writes an envelope of its own")
	}
	return append(out[:start], out[start+len(opening):len(out)-1]...), nil
}

// Extend gives an event the last argument {room, pos}, which is never the first.
func (c codec) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	event, _, _ := bytes.Cut(envelope, []byte(separator))
	start := bytes.IndexByte(event, '[')
	if start < 0 || event[len(event)-1] != ']' {
		return dst, errors.New("not a Socket.IO event")
	}
	out := append(dst, event[:len(event)-1]...)
	if _, rest := packet.Cut(event[start:]); len(rest) <= 1 {
		out = append(out, ",null"...)
	}
	out, err := c.appendElement(out, place{h.Room, h.Pos})
	if err == nil {
		out = append(out, ']')
		err = packet.CheckArray(out[len(dst)+start:], 0)
	}
	if err != nil {
		return dst, err
	}
	return append(out, envelope[len(event):]...), nil
}

package protobuf

import (
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

type codec struct{}

func (codec) Info() codecs.Info {
	return codecs.Info{Name: "protobuf", Protocol: protocol.Protobuf, HidesEnvelope: true}
}

// The fields of Envelope. They are read and written directly, because the
// generated type would copy the payload.
const (
	idField protowire.Number = iota + 1
	pathField
	dataField
	codeField protowire.Number = iota + 5
	eventField
	roomField
	posField
	keyField
)

var keyNumbers = map[string]protowire.Number{"path": pathField, "code": codeField, "event": eventField, "room": roomField, "pos": posField}

var fieldNames = [...]string{idField: "id", pathField: "path", dataField: "data"}

var errNotMessage = errors.New("value must implement proto.Message (generated protobuf struct)")

func (codec) Decode(frame []byte) (codecs.Envelope, error) {
	var values [len(fieldNames)][]byte
	// A mistyped field does not stop the scan, so that it can be answered under an id that comes later.
	var fault error
	var event, room, key []byte
	var badEvent bool
	for rest := frame; len(rest) > 0; {
		f, err := nextField(&rest)
		if err != nil {
			fault = err
			break
		}
		switch {
		case f.number == eventField:
			event, badEvent = f.contents, f.wireType != protowire.BytesType || !utf8.Valid(f.contents)
			if badEvent {
				event = nil
			}
		case f.number == roomField && f.wireType == protowire.BytesType:
			room = f.contents
		case f.number == keyField && f.wireType == protowire.BytesType:
			key = f.contents
		case f.number > dataField:
		case f.wireType == protowire.BytesType && (f.number == dataField || utf8.Valid(f.contents)):
			values[f.number] = f.contents
		case fault != nil:
		case f.wireType != protowire.BytesType:
			fault = mistyped(fieldNames[f.number], f.wireType, protowire.BytesType)
		default:
			fault = fmt.Errorf("%s is not valid UTF-8", fieldNames[f.number])
		}
	}
	if fault != nil {
		if frame[0] == '{' {
			fault = errors.New("the message looks like JSON")
		}
		return codecs.Envelope{ID: values[idField]}, fmt.Errorf("invalid protobuf envelope: %w", fault)
	}
	return codecs.Envelope{
		ID: values[idField], Path: values[pathField], Payload: values[dataField],
		Event: event, Room: room, Key: key, BadEvent: badEvent, Bare: len(values[dataField]) == 0 && event == nil && !badEvent,
	}, nil
}

func (codec) MayHaveEvent(frame []byte) bool {
	for len(frame) > 0 {
		if f, err := nextField(&frame); err != nil || f.number == eventField {
			return err == nil
		}
	}
	return false
}

func (c codec) Append(dst []byte, h codecs.Header, value any) ([]byte, error) {
	out, err := c.Extend(dst, nil, h)
	if err == nil && value != nil {
		out, err = appendData(out, value)
	}
	if err != nil {
		return dst, err
	}
	return out, nil
}

func (codec) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	dst, err := appendID(dst, h.ID)
	if err != nil {
		return dst, err
	}
	for name, text := range h.Keys() {
		dst = appendString(dst, keyNumbers[name], validText(text))
	}
	return append(dst, envelope...), nil
}

func appendID(dst []byte, id codecs.ID) ([]byte, error) {
	if !utf8.ValidString(id.Text) {
		return dst, errors.New("the id of a protobuf envelope must be valid UTF-8")
	}
	return appendString(dst, idField, id.Text), nil
}

func appendString(dst []byte, number protowire.Number, text string) []byte {
	if text == "" {
		return dst
	}
	return protowire.AppendString(protowire.AppendTag(dst, number, protowire.BytesType), text)
}

func appendData(dst []byte, value any) ([]byte, error) {
	switch value := value.(type) {
	case codecs.JSONText:
		return protowire.AppendBytes(protowire.AppendTag(dst, dataField, protowire.BytesType), value), nil
	case codecs.ErrorData:
		message := &Error{Error: validText(value.Message), Fields: map[string]string{}}
		for name, problem := range value.Fields {
			message.Fields[validText(name)] = validText(problem)
		}
		return appendData(dst, message)
	case proto.Message:
		if size := proto.Size(value); size > 0 {
			dst = protowire.AppendVarint(protowire.AppendTag(dst, dataField, protowire.BytesType), uint64(size))
		}
		return proto.MarshalOptions{UseCachedSize: true}.MarshalAppend(dst, value)
	}
	return dst, errNotMessage
}

// validText replaces what would make a client refuse the whole envelope.
func validText(text string) string { return strings.ToValidUTF8(text, "\ufffd") }

// Package cbor is a codec for CBOR (RFC 8949), as an example of a format of your own:
//
//	ws.Use(json.Middleware(), router.Codec(cbor.Codec{}))
package cbor

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/pollmux/pollmux/codecs"
)

// Codec implements codecs.Codec. Its envelope is a map, with the keys of the JSON one.
type Codec struct{}

// Info names the format, and the subprotocol with which clients ask for it.
func (Codec) Info() codecs.Info { return codecs.Info{Name: "CBOR", Protocol: "example-cbor"} }

// Decode splits a client's message.
func (Codec) Decode(message []byte) (codecs.Envelope, error) {
	var in struct {
		ID, Path, Event, Room, Key string
		Data                       cbor.RawMessage
	}
	if err := cbor.Unmarshal(message, &in); err != nil {
		return codecs.Envelope{ID: []byte(in.ID)}, fmt.Errorf("invalid CBOR envelope: %w", err)
	}
	return codecs.Envelope{
		ID: []byte(in.ID), Path: []byte(in.Path), Event: []byte(in.Event), Room: []byte(in.Room), Key: []byte(in.Key),
		Payload: in.Data, Bare: in.Data == nil,
	}, nil
}

// Unmarshal decodes the data of a message.
func (Codec) Unmarshal(payload []byte, into any) error { return cbor.Unmarshal(payload, into) }

// Append writes an envelope.
func (Codec) Append(dst []byte, h codecs.Header, value any) ([]byte, error) {
	value, err := codecs.Plain(value)
	if err != nil {
		return dst, err
	}
	out := map[string]any{}
	if value != nil {
		out["data"] = value
	}
	return appendWithKeys(dst, out, h)
}

// Extend adds keys to an envelope, and leaves those that it has as they are encoded.
func (Codec) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	var known map[string]cbor.RawMessage
	if err := cbor.Unmarshal(envelope, &known); err != nil {
		return dst, err
	}
	out := map[string]any{}
	for name, encoded := range known {
		out[name] = encoded
	}
	return appendWithKeys(dst, out, h)
}

func appendWithKeys(dst []byte, out map[string]any, h codecs.Header) ([]byte, error) {
	if h.ID.Text != "" {
		out["id"] = h.ID.Text
	}
	for name, text := range h.Keys() {
		out[name] = text
	}
	encoded, err := cbor.Marshal(out)
	return append(dst, encoded...), err
}

package rooms

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// message is a published value and its encodings, each made at most once. One
// from another node starts with encodings, and recovers a value only if a
// member needs an encoding that it lacks.
type message struct {
	header   codecs.Header // the path and room of a named value
	value    any
	hasValue bool
	jsonText codecs.JSONText // what value was recovered from, if that was JSON

	raw       []byte        // the value, if it is a string or a []byte
	rawType   protocol.Type // Text for a string, Binary for a []byte, and otherwise 0
	envelopes []envelope
}

// envelope is a message in one codec, or why it cannot be.
type envelope struct {
	protocol string
	bytes    []byte
	err      error
}

func newMessage(v any) (m message) {
	m.value, m.hasValue = protocol.Unwrap(&m.header, v), true
	return m
}

// inexpressible is the error of a value that some members cannot be given.
type inexpressible struct{ error }

func (e inexpressible) Unwrap() error { return e.error }

// encodingError takes a nil codec for members without one.
func encodingError(c *protocol.Codec, cause error) error {
	if c == nil {
		return inexpressible{fmt.Errorf("pollmux: publish to members without a codec: %w", cause)}
	}
	return inexpressible{fmt.Errorf("pollmux: publish to %s members: %w", c.Name, cause)}
}

// IsEncodingError reports whether a Publish failed for its value alone, and not for the broker.
func IsEncodingError(err error) bool {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return !slices.ContainsFunc(joined.Unwrap(), func(err error) bool { return !IsEncodingError(err) })
	}
	return errors.As(err, new(inexpressible))
}

func (m *message) named() bool { return m.header.Path != "" || m.header.Room != "" }

// envelopeIn returns nil if that codec has not been tried.
func (m *message) envelopeIn(name string) *envelope {
	for i := range m.envelopes {
		if m.envelopes[i].protocol == name {
			return &m.envelopes[i]
		}
	}
	return nil
}

// isRaw reports whether the value is a string or a []byte, and sets raw if so.
func (m *message) isRaw() bool {
	if m.rawType == 0 {
		switch v := m.value.(type) {
		case []byte:
			m.raw, m.rawType = v, protocol.Binary
		case string:
			m.raw, m.rawType = []byte(v), protocol.Text
		}
	}
	return m.rawType != 0
}

func (m *message) encode(c *protocol.Codec) ([]byte, error) {
	return m.once(c, func() ([]byte, error) {
		if c.Text && m.jsonText != nil { // which has every digit, and its keys in order
			return c.Append(nil, m.header, m.jsonText)
		}
		return c.Append(nil, m.header, m.value)
	})
}

// once returns the envelope in c, which marshal makes from the value if there is none.
func (m *message) once(c *protocol.Codec, marshal func() ([]byte, error)) ([]byte, error) {
	if e := m.envelopeIn(c.Protocol); e != nil {
		return e.bytes, e.err
	}
	e := envelope{protocol: c.Protocol, err: m.recoverValue()}
	if e.err == nil {
		e.bytes, e.err = marshal()
	}
	if e.err != nil {
		e.bytes, e.err = nil, encodingError(c, e.err)
	}
	m.envelopes = append(m.envelopes, e)
	return e.bytes, e.err
}

// jsonEnvelope is what the JSON codec writes for a publish.
type jsonEnvelope[T any] struct {
	Path string `json:"path,omitempty"`
	Room string `json:"room,omitempty"`
	Data T      `json:"data,omitempty"`
}

// standardJSON stands for encoding/json, where a node has no JSON codec.
var standardJSON = &protocol.Codec{Info: codecs.Info{Name: "JSON", Protocol: protocol.JSON}}

func (m *message) encodeAsJSON(data any) ([]byte, error) {
	if text, ok := data.(codecs.JSONText); ok {
		data = json.RawMessage(text)
	}
	return m.once(standardJSON, func() ([]byte, error) {
		return json.Marshal(jsonEnvelope[any]{m.header.Path, m.header.Room, data})
	})
}

// bareString is a string that codecs write as it is, not as {"message": …}.
type bareString string

// recoverValue rebuilds the value of another node from its raw or JSON encoding.
func (m *message) recoverValue() (err error) {
	if m.hasValue {
		return nil
	}
	var read jsonEnvelope[json.RawMessage]
	if asJSON := m.envelopeIn(protocol.JSON); asJSON == nil || asJSON.err != nil {
		err = errors.New("the publishing node lacks this codec, and the value has no JSON form")
	} else if err = json.Unmarshal(asJSON.bytes, &read); err != nil {
		err = fmt.Errorf("reading the JSON of another node: %w", err)
	}
	m.header = codecs.Header{Path: read.Path, Room: read.Room}
	switch {
	case m.rawType == protocol.Text:
		m.value, err = string(m.raw), nil
	case m.rawType == protocol.Binary:
		m.value, err = m.raw, nil
	case err == nil && read.Data != nil:
		m.jsonText = codecs.JSONText(read.Data)
		m.value, err = codecs.Plain(m.jsonText)
		if text, ok := m.value.(string); ok {
			m.value = bareString(text)
		}
	}
	m.hasValue = err == nil
	return err
}

// encodeForOtherNodes makes the encodings from which any node can serve its
// members: a string or []byte as it is, and any other or named value in each of
// this node's codecs and in JSON. It fails only if there is none.
func (m *message) encodeForOtherNodes(known []*protocol.Codec) error {
	if m.isRaw() && !m.named() {
		return nil
	}
	for _, c := range known {
		_, _ = m.encode(c) // the envelope keeps the error
	}
	if m.envelopeIn(protocol.JSON) == nil {
		_, _ = m.encodeAsJSON(m.valueForJSON(known))
	}
	var failures []error
	for _, e := range m.envelopes {
		if e.err == nil || m.isRaw() {
			return nil
		}
		failures = append(failures, e.err)
	}
	return errors.Join(failures...)
}

// valueForJSON returns the value as this node's MessagePack clients see it, if
// it has that codec, so that the same field names and omissions apply.
func (m *message) valueForJSON(known []*protocol.Codec) any {
	if text, ok := m.value.(string); ok {
		return map[string]string{"message": text}
	}
	for _, c := range known {
		if packed := m.envelopeIn(c.Protocol); c.Protocol == protocol.MessagePack && packed.err == nil && m.value != nil {
			var seen any
			if read, err := c.Decode(packed.bytes); err == nil && c.Unmarshal(read.Payload, &seen) == nil {
				return seen
			}
		}
	}
	return m.value
}

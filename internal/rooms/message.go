package rooms

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"

	"github.com/pollmux/pollmux/internal/codec"
)

// codecSet holds at most one codec of each kind.
type codecSet [codec.Kinds]*codec.Codec

func (s *codecSet) add(c *codec.Codec) {
	if c != nil && s[c.Kind] == nil {
		s[c.Kind] = c
	}
}

// message is a published value and its encodings, each made at most once. One
// from another node starts with encodings, and recovers a value only if a
// member needs an encoding that it lacks.
type message struct {
	codecs   codecSet
	header   codec.Header // the path and room of a named value
	value    any
	hasValue bool
	encoded  [codec.Kinds]encoding
	isString bool // the encoding of codec.None is a string, not a []byte
}

type encoding struct {
	payload []byte
	err     error
	tried   bool
}

func (e encoding) ok() bool { return e.tried && e.err == nil }

var audiences = [codec.Kinds]string{
	codec.None:        "members without a codec",
	codec.JSON:        "JSON members",
	codec.MessagePack: "MessagePack members",
	codec.Protobuf:    "protobuf members",
}

func encodingError(kind codec.Kind, cause error) error {
	return fmt.Errorf("pollmux: publish to %s: %w", audiences[kind], cause)
}

func (m *message) named() bool { return m.header.Path != "" || m.header.Room != "" }

// encode returns the payload for members of one kind, whose codec is in m.codecs.
func (m *message) encode(kind codec.Kind) ([]byte, error) {
	e := &m.encoded[kind]
	if !e.tried {
		if e.payload, e.err = m.marshal(kind); e.err != nil {
			e.err = encodingError(kind, e.err)
		}
		e.tried = true
	}
	return e.payload, e.err
}

func (m *message) marshal(kind codec.Kind) ([]byte, error) {
	if !m.hasValue {
		if err := m.recoverValue(); err != nil {
			return nil, err
		}
	}
	switch {
	case kind == codec.None:
	case m.named():
		return m.codecs[kind].AppendWith(nil, m.header, m.value)
	default:
		return m.codecs[kind].Append(nil, codec.ID{}, m.value)
	}
	switch v := m.value.(type) {
	case []byte:
		return v, nil
	case string:
		m.isString = true
		return []byte(v), nil
	}
	return nil, fmt.Errorf("the value must be a string or a []byte, not %T", m.value)
}

// jsonEnvelope is what the JSON codec writes for a publish.
type jsonEnvelope struct {
	Path string `json:"path,omitempty"`
	Room string `json:"room,omitempty"`
	Data any    `json:"data,omitempty"`
}

// bareString is a string that codecs write as it is, not as {"message": …}.
type bareString string

// recoverValue rebuilds the value of another node from its raw or JSON encoding.
func (m *message) recoverValue() error {
	raw, asJSON := m.encoded[codec.None], m.encoded[codec.JSON]
	var envelope jsonEnvelope
	if asJSON.ok() {
		decoder := json.NewDecoder(bytes.NewReader(asJSON.payload))
		decoder.UseNumber()
		if err := decoder.Decode(&envelope); err != nil && !raw.ok() {
			return fmt.Errorf("reading the JSON of another node: %w", err)
		}
		m.header = codec.Header{Path: envelope.Path, Room: envelope.Room}
	}
	switch {
	case raw.ok() && m.isString:
		m.value = string(raw.payload)
	case raw.ok():
		m.value = raw.payload
	case asJSON.ok():
		m.value = withGoNumbers(envelope.Data)
		if text, ok := m.value.(string); ok {
			m.value = bareString(text)
		}
	default:
		return errors.New("the publishing node lacks this codec, and the value has no JSON form")
	}
	m.hasValue = true
	return nil
}

// withGoNumbers replaces each json.Number in v, keeping all 64 bits of an integer.
func withGoNumbers(v any) any {
	switch v := v.(type) {
	case map[string]any:
		for key, element := range v {
			v[key] = withGoNumbers(element)
		}
	case []any:
		for i, element := range v {
			v[i] = withGoNumbers(element)
		}
	case json.Number:
		if n, err := strconv.Atoi(v.String()); err == nil {
			return n // MessagePack writes an int in its shortest form
		}
		if n, err := v.Int64(); err == nil {
			return n
		}
		if n, err := strconv.ParseUint(v.String(), 10, 64); err == nil {
			return n
		}
		n, _ := v.Float64() // out of range gives an infinity
		return n
	}
	return v
}

// encodeForOtherNodes makes the encodings from which any node can serve its
// members: a string or []byte as it is, and any other or named value in each of
// this node's codecs and in JSON. It fails only if there is none.
func (m *message) encodeForOtherNodes() error {
	switch m.value.(type) {
	case string, []byte:
		if _, err := m.encode(codec.None); !m.named() {
			return err
		}
	}
	var failures []error
	for kind, c := range m.codecs {
		if c != nil {
			_, err := m.encode(codec.Kind(kind))
			failures = append(failures, err)
		}
	}
	if m.codecs[codec.JSON] == nil {
		payload, err := json.Marshal(jsonEnvelope{m.header.Path, m.header.Room, m.valueForJSON()})
		if err != nil {
			err = encodingError(codec.JSON, err)
		}
		m.encoded[codec.JSON] = encoding{payload, err, true}
		failures = append(failures, err)
	}
	for _, e := range m.encoded {
		if e.ok() {
			return nil
		}
	}
	return errors.Join(failures...)
}

// valueForJSON returns the value as this node's MessagePack clients see it, if
// it has that codec, so that the same field names and omissions apply.
func (m *message) valueForJSON() any {
	if text, ok := m.value.(string); ok {
		return map[string]string{"message": text}
	}
	if packed := m.encoded[codec.MessagePack]; packed.ok() && m.value != nil {
		c := m.codecs[codec.MessagePack]
		var seen any
		if envelope, err := c.Decode(packed.payload); err == nil && c.Unmarshal(envelope.Payload, &seen) == nil {
			return seen
		}
	}
	return m.value
}

package msgpack

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/pollmux/pollmux/internal/codec"
)

// jsonText writes the value that text spells. Integers keep all 64 bits.
func (w *writer) jsonText(text codec.JSONText) error {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var value any
	if !json.Valid(text) || decoder.Decode(&value) != nil {
		return errors.New("invalid JSON text")
	}
	w.jsonValue(value)
	return nil
}

// jsonValue drops the encoder's errors: a writer never fails, and all these types encode.
func (w *writer) jsonValue(value any) {
	switch value := value.(type) {
	case map[string]any:
		_ = w.encoder.EncodeMapLen(len(value))
		for _, key := range slices.Sorted(maps.Keys(value)) {
			_ = w.encoder.EncodeString(key)
			w.jsonValue(value[key])
		}
	case []any:
		_ = w.encoder.EncodeArrayLen(len(value))
		for _, element := range value {
			w.jsonValue(element)
		}
	case json.Number:
		if encodeNumber(w.encoder, value.String()) != nil {
			infinity, _ := value.Float64() // as JavaScript reads a number out of range
			_ = w.encoder.EncodeFloat64(infinity)
		}
	default:
		_ = w.encoder.Encode(value)
	}
}

package msgpack

import (
	"maps"
	"slices"

	"github.com/pollmux/pollmux/codecs"
)

// jsonText writes the value that text spells. Integers keep all 64 bits.
func (w *writer) jsonText(text codecs.JSONText) error {
	value, err := codecs.Plain(text)
	if err == nil {
		w.jsonValue(value)
	}
	return err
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
	case int:
		_ = w.encoder.EncodeInt(int64(value))
	default:
		_ = w.encoder.Encode(value)
	}
}

package msgpack

import (
	"errors"
	"sync"

	"github.com/vmihailenco/msgpack/v5"
	"github.com/vmihailenco/msgpack/v5/msgpcode"

	"github.com/pollmux/pollmux/codecs"
)

// M is shorthand for a map with any members.
type M map[string]any

// Error is sent as {"error": text}. A plain string is sent as {"message": text}.
type Error string

// FieldError, alone or in a slice, is sent as
// {"error": "Validation error", "fields": [{Field: Error}, ...]}.
type FieldError struct {
	Field string
	Error string
}

type validationError struct {
	Error  string `msgpack:"error"`
	Fields []M    `msgpack:"fields"`
}

func newValidationError(faults ...FieldError) validationError {
	v := validationError{Error: "Validation error"}
	for _, fault := range faults {
		v.Fields = append(v.Fields, M{fault.Field: fault.Error})
	}
	return v
}

// A writer collects its encoder's output in the caller's buffer.
type writer struct {
	encoder *msgpack.Encoder
	dialect *dialect
	dst     []byte // nil while in the pool
}

var writers = sync.Pool{New: func() any { return &writer{encoder: msgpack.NewEncoder(nil)} }}

func (w *writer) Write(encoded []byte) (int, error) {
	w.dst = append(w.dst, encoded...)
	return len(encoded), nil
}

func (w *writer) WriteByte(b byte) error {
	w.dst = append(w.dst, b)
	return nil
}

// key adds a short key to the small map whose header is at dst[header].
func (w *writer) key(header int, name string) {
	w.dst[header]++
	w.dst = append(append(w.dst, msgpcode.FixedStrLow|byte(len(name))), name...)
}

// openMap starts an empty map and returns the place of its header.
func (w *writer) openMap() int {
	w.dst = append(w.dst, msgpcode.FixedMapLow)
	return len(w.dst) - 1
}

func (w *writer) data(value any) error {
	switch special := value.(type) {
	case string:
		w.key(w.openMap(), "message")
	case Error:
		w.key(w.openMap(), "error")
	case FieldError:
		value = newValidationError(special)
	case []FieldError:
		value = newValidationError(special...)
	case codecs.ErrorData:
		return w.errorData(special)
	case codecs.JSONText:
		return w.jsonText(special)
	}
	return w.value(value)
}

func (w *writer) errorData(e codecs.ErrorData) error {
	data := w.openMap()
	w.key(data, "error")
	if err := w.encoder.EncodeString(e.Message); err != nil || len(e.Fields) == 0 {
		return err
	}
	w.key(data, "fields")
	return w.encoder.Encode(e.FieldList())
}

// header adds the keys of h to the map at dst[envelope].
func (w *writer) header(envelope int, h *codecs.Header) error {
	if err := w.id(envelope, h.ID); err != nil {
		return err
	}
	for name, text := range h.Keys() {
		w.key(envelope, name)
		_ = w.encoder.EncodeString(text) // a writer never fails
	}
	return nil
}

func (w *writer) id(envelope int, id codecs.ID) error {
	if id.Text == "" {
		return nil
	}
	w.key(envelope, "id")
	return encodeID(w.encoder, id)
}

// openEnvelope returns a writer that has started a map at the end of dst.
func (d *dialect) openEnvelope(dst []byte) *writer {
	w := writers.Get().(*writer)
	w.dst, w.dialect = dst, d
	w.encoder.Reset(w)
	w.encoder.SetCustomStructTag(d.fallbackTag)
	w.openMap()
	return w
}

// finish gives up the writer, and returns its output, or dst with an error.
func (w *writer) finish(dst []byte, err error) ([]byte, error) {
	if err == nil {
		dst = w.dst
	}
	w.dst = nil
	writers.Put(w)
	return dst, err
}

// Append puts a lone id after the data, and other keys before it.
func (d *dialect) Append(dst []byte, h codecs.Header, value any) (_ []byte, err error) {
	w := d.openEnvelope(dst)
	if h.HasKeys() {
		err = w.header(len(dst), &h)
	}
	if err == nil && value != nil {
		w.key(len(dst), "data")
		err = w.data(value)
	}
	if err == nil && !h.HasKeys() {
		err = w.id(len(dst), h.ID)
	}
	return w.finish(dst, err)
}

// maxKeys is how many keys an envelope of ours can have.
const maxKeys = 7

func (d *dialect) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	if len(envelope) == 0 || envelope[0]-msgpcode.FixedMapLow > maxKeys {
		return dst, errors.New("not a MessagePack envelope")
	}
	w := d.openEnvelope(dst)
	w.dst[len(dst)] = envelope[0]
	err := w.header(len(dst), &h)
	w.dst = append(w.dst, envelope[1:]...)
	return w.finish(dst, err)
}

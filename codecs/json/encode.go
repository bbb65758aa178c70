package json

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
)

// M is shorthand for an object with any members.
type M map[string]any

// Error is sent as {"error": text}. A plain string is sent as {"message": text}.
type Error string

// FieldError, alone or in a slice, is sent as
// {"error": "Validation error", "fields": [{Field: Error}, ...]}.
type FieldError struct {
	Field string
	Error string
}

func validationError(faults ...FieldError) M {
	var fields []M
	for _, fault := range faults {
		fields = append(fields, M{fault.Field: fault.Error})
	}
	return M{"error": "Validation error", "fields": fields}
}

func (l *library) Append(dst []byte, h codecs.Header, value any) ([]byte, error) {
	if h.HasKeys() {
		return l.appendWithKeys(dst, &h, value)
	}
	out := append(dst, '{')
	var err error
	if value != nil {
		if out, err = l.appendData(append(out, `"data":`...), value); err != nil {
			return dst, err
		}
	}
	if h.ID.Text != "" {
		if value != nil {
			out = append(out, ',')
		}
		out = appendID(out, h.ID)
	}
	return append(out, '}'), nil
}

func (l *library) appendWithKeys(dst []byte, h *codecs.Header, value any) ([]byte, error) {
	out := openEnvelope(dst, h)
	if value == nil {
		return closeEnvelope(out), nil
	}
	out, err := l.appendData(append(out, `"data":`...), value)
	if err != nil {
		return dst, err
	}
	return append(out, '}'), nil
}

func (*library) Extend(dst, envelope []byte, h codecs.Header) ([]byte, error) {
	if len(envelope) < 2 || envelope[0] != '{' || envelope[len(envelope)-1] != '}' {
		return dst, errors.New("not a JSON envelope")
	}
	if len(envelope) == 2 {
		return closeEnvelope(openEnvelope(dst, &h)), nil
	}
	return append(openEnvelope(dst, &h), envelope[1:]...), nil
}

// openEnvelope adds a brace and the keys of h, with a comma after each.
func openEnvelope(dst []byte, h *codecs.Header) []byte {
	dst = append(dst, '{')
	if h.ID.Text != "" {
		dst = append(appendID(dst, h.ID), ',')
	}
	for name, text := range h.Keys() {
		dst = append(appendString(append(appendQuoted(dst, name), ':'), text), ',')
	}
	return dst
}

// closeEnvelope ends what openEnvelope began, with no more keys.
func closeEnvelope(dst []byte) []byte {
	return append(bytes.TrimSuffix(dst, []byte(",")), '}')
}

func (l *library) appendData(dst []byte, value any) ([]byte, error) {
	switch special := value.(type) {
	case string:
		dst, err := l.appendValue(append(dst, `{"message":`...), value)
		return append(dst, '}'), err
	case Error:
		dst, err := l.appendValue(append(dst, `{"error":`...), value)
		return append(dst, '}'), err
	case FieldError:
		value = validationError(special)
	case []FieldError:
		value = validationError(special...)
	case codecs.ErrorData:
		if len(special.Fields) == 0 {
			return l.appendData(dst, Error(special.Message))
		}
		value = M{"error": special.Message, "fields": special.FieldList()}
	case codecs.JSONText:
		s := scanner{text: bytes.TrimSpace(special)}
		if end := s.value(0, 1); end != failed && end < len(s.text) {
			s.fail(end, "the end of the text")
		}
		if s.err != nil {
			return dst, fmt.Errorf("invalid JSON text: %w", s.err)
		}
		return appendText(dst, s.text), nil
	}
	return l.appendValue(dst, value)
}

func appendID(dst []byte, id codecs.ID) []byte {
	if dst = append(dst, `"id":`...); id.Numeric {
		return append(dst, id.Text...)
	}
	return appendString(dst, id.Text)
}

func appendString(dst []byte, text string) []byte {
	if isVerbatim(text) {
		return appendQuoted(dst, text)
	}
	return appendEscaped(dst, text)
}

func appendQuoted(dst []byte, verbatim string) []byte {
	return append(append(append(dst, '"'), verbatim...), '"')
}

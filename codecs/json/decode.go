package json

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	gojson "github.com/goccy/go-json"

	"github.com/pollmux/pollmux/codecs"
)

const byteOrderMark = "\xef\xbb\xbf"

// field is the meaning of a key of the envelope.
type field uint8

const (
	otherField field = iota
	idField
	pathField
	dataField
	eventField
	roomField
	keyField
)

func (*library) Decode(frame []byte) (envelope codecs.Envelope, err error) {
	s := scanner{text: frame}
	start := 0
	if hasPrefix(frame, byteOrderMark) {
		start = len(byteOrderMark)
	}
	envelope.Payload, envelope.Bare = frame[start:], true

	first, i := s.token(start)
	if first == '{' {
		i = s.envelope(i, &envelope)
	} else {
		i = s.nonObject(i)
	}
	if i != failed {
		if _, i = s.token(i); i < len(frame) {
			s.fail(i, "the end of the message")
		}
	}
	if s.err == nil {
		return envelope, nil
	}
	if isWideText(frame) {
		s.err = errors.New("the text looks like UTF-16 or UTF-32, and must be UTF-8")
	}
	return codecs.Envelope{ID: envelope.ID, NumericID: envelope.NumericID}, fmt.Errorf("invalid JSON envelope: %w", s.err)
}

// nonObject scans a message that is no object. Only null, the empty envelope, passes.
func (s *scanner) nonObject(start int) int {
	if start == len(s.text) {
		s.err = errors.New("the message is empty")
		return failed
	}
	end := s.value(start, 0)
	if end != failed && s.text[start] != 'n' {
		s.err = fmt.Errorf("the message must be an object, not %s", kindOf(s.text[start]))
		return failed
	}
	return end
}

// envelope scans the outer object into e. A mistyped field sets err but does not
// stop the scan, so that the error can be answered under an id that comes later.
func (s *scanner) envelope(i int, e *codecs.Envelope) int {
	c, i := s.token(i + 1)
	if c == '}' {
		return i + 1
	}
	for hasData := false; ; {
		key, start := s.usualKey(i)
		if key == otherField {
			if key, start = s.anyKey(i); start == failed {
				return failed
			}
		}
		c, start = s.token(start)
		switch {
		case c == '"' && key == idField:
			e.ID, i = s.unquote(start)
			e.NumericID = false
		case c == '"' && key == pathField:
			e.Path, i = s.unquote(start)
		default:
			if i = s.value(start, 1); i == failed {
				return failed
			}
			switch key {
			case dataField:
				e.Payload, e.Bare, hasData = s.text[start:i], false, true
			case otherField:
				e.Bare = false
			case eventField:
				e.Event, e.BadEvent, e.Bare = s.textAt(start), c != '"' && c != 'n', false
			case roomField:
				e.Room, e.Bare = s.textAt(start), false
			case keyField:
				e.Key, e.Bare = s.textAt(start), false
			default:
				s.setNonString(e, key, s.text[start:i])
			}
		}
		if i == failed {
			return failed
		}
		if c, i = s.token(i); c != ',' {
			if !hasData {
				e.Key = nil
			}
			return s.closing(i, '}')
		}
		_, i = s.token(i + 1)
	}
}

// textAt returns the contents of a value that has been scanned, or nil if it is no string.
func (s *scanner) textAt(start int) (contents []byte) {
	if s.text[start] == '"' {
		contents, _ = s.unquote(start)
	}
	return contents
}

// setNonString stores an id or path that is valid JSON but no string.
func (s *scanner) setNonString(e *codecs.Envelope, key field, value []byte) {
	switch first := value[0]; {
	case key == pathField && first == 'n':
		e.Path = nil
	case key == idField && first == 'n':
		e.ID, e.NumericID = nil, false
	case key == idField && startsNumber(first):
		e.ID, e.NumericID = value, true
	case s.err != nil:
	case key == idField:
		s.err = fmt.Errorf("id must be a string or a number, not %s", kindOf(first))
	default:
		s.err = fmt.Errorf("path must be a string, not %s", kindOf(first))
	}
}

// usualKey scans a key and its colon as nearly all clients spell them. For any
// other spelling it returns otherField.
func (s *scanner) usualKey(i int) (field, int) {
	if rest := s.text[i:]; len(rest) >= 7 {
		switch {
		case string(rest[:5]) == `"id":`:
			return idField, i + 5
		case string(rest[:7]) == `"path":`:
			return pathField, i + 7
		case string(rest[:7]) == `"data":`:
			return dataField, i + 7
		}
	}
	return otherField, i
}

// anyKey scans a key, in any case and with any escapes, and its colon.
func (s *scanner) anyKey(i int) (field, int) {
	if s.at(i) != '"' {
		return otherField, s.fail(i, "a key in double quotes")
	}
	name, i := s.unquote(i)
	if i == failed {
		return otherField, failed
	}
	c, i := s.token(i)
	switch {
	case c != ':':
		return otherField, s.fail(i, "':'")
	case len(name) == 2 && bytes.EqualFold(name, []byte("id")):
		return idField, i + 1
	case len(name) == 4 && bytes.EqualFold(name, []byte("path")):
		return pathField, i + 1
	case len(name) == 4 && bytes.EqualFold(name, []byte("data")):
		return dataField, i + 1
	case len(name) == 5 && bytes.EqualFold(name, []byte("event")):
		return eventField, i + 1
	case string(name) == "room":
		return roomField, i + 1
	case string(name) == "key":
		return keyField, i + 1
	}
	return otherField, i + 1
}

// MayHaveEvent looks for the end of the key, in any case, and for an escaped letter.
func (*library) MayHaveEvent(frame []byte) bool {
	for _, first := range [...]byte{'v', 'V', '\\'} {
		for rest := frame; ; {
			i := bytes.IndexByte(rest, first)
			if i < 0 || len(rest)-i < 5 {
				break
			}
			rest = rest[i+1:]
			if first == '\\' && string(rest[:3]) == "u00" && rest[3]-'4' < 4 ||
				rest[3] == '"' && rest[0]|0x20 == 'e' && rest[1]|0x20 == 'n' && rest[2]|0x20 == 't' {
				return true
			}
		}
	}
	return false
}

// unquote scans a string and returns its contents, which point into the text
// unless they held an escape or invalid UTF-8.
func (s *scanner) unquote(start int) ([]byte, int) {
	text, i := s.text, s.asciiRun(start+1)
	if s.at(i) == '"' {
		return text[start+1 : i], i + 1
	}
	end := s.stringRest(i)
	if end == failed {
		return nil, failed
	}
	if contents := text[start+1 : end-1]; bytes.IndexByte(contents, '\\') < 0 && utf8.Valid(contents) {
		return contents, end
	}
	var contents string
	if err := gojson.Unmarshal(text[start:end], &contents); err != nil {
		s.err = err
		return nil, failed
	}
	return []byte(contents), end
}

func hasPrefix(text []byte, prefix string) bool {
	return len(text) >= len(prefix) && string(text[:len(prefix)]) == prefix
}

// kindOf names the type of the value, other than null, that starts with first.
func kindOf(first byte) string {
	switch first {
	case '{':
		return "an object"
	case '[':
		return "an array"
	case '"':
		return "a string"
	case 't', 'f':
		return "a boolean"
	}
	return "a number"
}

// isWideText reports whether frame starts as an object does in UTF-16 or UTF-32.
func isWideText(frame []byte) bool {
	for _, start := range []string{"\xff\xfe", "\xfe\xff", "{\x00", "\x00{", "\x00\x00\xfe\xff", "\x00\x00\x00{"} {
		if hasPrefix(frame, start) {
			return true
		}
	}
	return false
}

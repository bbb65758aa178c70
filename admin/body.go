package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"mime"
	"net/http"
	"slices"
	"strings"
	"unicode/utf8"
)

const maxBody = 4 << 20

// readJSON returns the one JSON value that is a request's body, without the space around it.
func readJSON(r *http.Request) (json.RawMessage, error) {
	if kind, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type")); kind != "application/json" {
		return nil, refuse(http.StatusUnsupportedMediaType, "bad_content_type",
			"Content-Type must be application/json, not %q", shorten(r.Header.Get("Content-Type")))
	}
	if coding := r.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return nil, refuse(http.StatusUnsupportedMediaType, "bad_content_type", "the body must not be compressed, as with %q", shorten(coding))
	}
	tooLarge := refuse(http.StatusRequestEntityTooLarge, "too_large", "the body is larger than %d MiB", maxBody>>20)
	if r.ContentLength > maxBody {
		return nil, tooLarge
	}
	body, err := io.ReadAll(io.LimitReader(r.Body, maxBody+1))
	switch {
	case err != nil:
		return nil, badRequest("reading the body: %v", err)
	case len(body) > maxBody:
		return nil, tooLarge
	case !utf8.Valid(body) || bytes.IndexByte(body[:min(len(body), 2)], 0) >= 0:
		return nil, badJSON("the body is not UTF-8")
	}
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	if len(bytes.TrimSpace(body)) == 0 {
		return nil, badJSON("the body is empty")
	}
	var value json.RawMessage
	err = json.Unmarshal(body, &value)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := body[:syntax.Offset]
		return nil, badJSON("the body is not one JSON value: %v, at line %d, column %d", err,
			1+bytes.Count(before, []byte("\n")), utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]))
	}
	return value, err
}

func badJSON(format string, args ...any) *failure {
	return refuse(http.StatusBadRequest, "bad_json", format, args...)
}

// fields says where the value of each key of an object goes: to a *string, a *float64
// or a *json.RawMessage.
type fields map[string]any

// decode reads valid JSON. It refuses a key that is unknown or comes twice, since
// either would lose something that the caller meant.
func (f fields) decode(object json.RawMessage) error {
	decoder := json.NewDecoder(bytes.NewReader(object))
	if first, _ := decoder.Token(); first != json.Delim('{') {
		return badRequest("expected an object, not %s", shorten(string(object)))
	}
	for seen := map[string]bool{}; decoder.More(); {
		token, _ := decoder.Token()
		written, _ := token.(string)
		key := strings.ToLower(written)
		switch {
		case f[key] == nil:
			return badRequest("unknown key %q: the keys are %s", shorten(written), strings.Join(slices.Sorted(maps.Keys(f)), ", "))
		case seen[key]:
			return badRequest("%q is given twice", key)
		}
		seen[key] = true
		if decoder.Decode(f[key]) != nil {
			if _, isNumber := f[key].(*float64); isNumber {
				return badRequest("%q must be a number", key)
			}
			return badRequest("%q must be a string", key)
		}
	}
	return nil
}

func (f fields) read(r *http.Request) error {
	body, err := readJSON(r)
	if err != nil {
		return err
	}
	return f.decode(body)
}

// required refuses an empty name, which is more likely a variable that was not set than a room.
func required(key, value string) error {
	if value == "" {
		return badRequest("%q is missing or empty", key)
	}
	return nil
}

// splitBatch returns the items of a valid JSON array.
func splitBatch(array json.RawMessage) (items []json.RawMessage, err error) {
	decoder := json.NewDecoder(bytes.NewReader(array))
	for _, err = decoder.Token(); err == nil && decoder.More(); {
		if len(items) == maxBatch {
			return nil, refuse(http.StatusRequestEntityTooLarge, "too_large", "a batch has at most %d items", maxBatch)
		}
		items = append(items, nil)
		err = decoder.Decode(&items[len(items)-1])
	}
	return items, err
}

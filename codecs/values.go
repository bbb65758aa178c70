package codecs

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strconv"
)

// ErrorData is the data of an error reply: {"error": Message, "fields": [{name:
// problem}, ...]}, without fields if there are none.
type ErrorData struct {
	Message string
	Fields  map[string]string
}

// FieldList returns Fields as they are sent, in order of name.
func (e ErrorData) FieldList() []map[string]string {
	var list []map[string]string
	for _, name := range slices.Sorted(maps.Keys(e.Fields)) {
		list = append(list, map[string]string{name: e.Fields[name]})
	}
	return list
}

// JSONText is one JSON value to be sent as data, such as a list of presence.
type JSONText []byte

// Plain turns an [ErrorData] or a [JSONText] into maps, slices, strings, numbers and
// booleans, which any format can encode. Other values stay as they are.
func Plain(value any) (any, error) {
	switch special := value.(type) {
	case ErrorData:
		data := map[string]any{"error": special.Message}
		if len(special.Fields) > 0 {
			data["fields"] = special.FieldList()
		}
		return data, nil
	case JSONText:
		decoder := json.NewDecoder(bytes.NewReader(special))
		decoder.UseNumber()
		var decoded any
		if !json.Valid(special) || decoder.Decode(&decoded) != nil {
			return nil, errors.New("invalid JSON text")
		}
		return withGoNumbers(decoded), nil
	}
	return value, nil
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
		n, _ := v.Float64() // out of range gives an infinity, as in JavaScript
		return n
	}
	return v
}

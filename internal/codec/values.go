package codec

import (
	"maps"
	"slices"
)

// Named is sent as {"path": Path, "data": Value}.
type Named struct {
	Path  string
	Value any
}

// Unwrap returns the data of value. If value is a Named, its path goes into h,
// unless h has one.
func (h *Header) Unwrap(value any) any {
	for {
		named, ok := value.(Named)
		if !ok {
			return value
		}
		if value = named.Value; h.Path == "" {
			h.Path = named.Path
		}
	}
}

// ErrorData is sent as {"error": Message, "fields": [{name: problem}, ...]}, without
// fields if there are none. In protobuf it is the message Error of envelope.proto.
type ErrorData struct {
	Message string
	Fields  map[string]string
}

// FieldList returns Fields as JSON and MessagePack send them, in order of name.
func (e ErrorData) FieldList() []map[string]string {
	var list []map[string]string
	for _, name := range slices.Sorted(maps.Keys(e.Fields)) {
		list = append(list, map[string]string{name: e.Fields[name]})
	}
	return list
}

// JSONText is one JSON value, to be sent as data. MessagePack sends the same value
// in its own form, and protobuf sends the text.
type JSONText []byte

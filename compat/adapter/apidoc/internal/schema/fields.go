package schema

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
)

// field is a field of a struct, or of one that it embeds, under its name in JSON.
type field struct {
	reflect.StructField
	name       string
	options    []string
	tagged     bool // the tag gives the name
	depth      int  // of embedding
	viaPointer bool // a nil embedded pointer leaves it out
}

func (f field) omitsEmpty() bool {
	return slices.Contains(f.options, "omitempty") || slices.Contains(f.options, "omitzero")
}

// writtenFields returns the fields that encoding/json writes. Of those with one name
// the least deep wins, then a tagged one, and after a tie none.
func writtenFields(t reflect.Type) []field {
	all := allFields(t, nil, false)
	var written []field
	for i, f := range all {
		beaten := false
		for j, rival := range all {
			beaten = beaten || i != j && rival.name == f.name &&
				(rival.depth < f.depth || rival.depth == f.depth && (rival.tagged || !f.tagged))
		}
		if !beaten {
			written = append(written, f)
		}
	}
	return written
}

func allFields(t reflect.Type, outer []reflect.Type, viaPointer bool) (all []field) {
	if slices.Contains(outer, t) {
		return nil
	}
	for f := range t.Fields() {
		tag := strings.Split(f.Tag.Get("json"), ",")
		switch inner := pointedAt(f.Type); {
		case f.Tag.Get("json") == "-":
		case isEmbeddedStruct(f):
			all = append(all, allFields(inner, append(outer, t), viaPointer || inner != f.Type)...)
		case f.IsExported() || f.Anonymous && inner.Kind() == reflect.Struct:
			all = append(all, field{f, cmp.Or(tag[0], f.Name), tag[1:], tag[0] != "", len(outer), viaPointer})
		}
	}
	return all
}

func isEmbeddedStruct(f reflect.StructField) bool {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	return f.Anonymous && name == "" && pointedAt(f.Type).Kind() == reflect.Struct
}

// embedsItself finds the types on which the reflector would recurse without end.
func embedsItself(t reflect.Type, outer ...reflect.Type) bool {
	if slices.Contains(outer, t) {
		return true
	}
	for f := range t.Fields() {
		if isEmbeddedStruct(f) && embedsItself(pointedAt(f.Type), append(outer, t)...) {
			return true
		}
	}
	return false
}

// winningFields has the reflector, which lets the last field of a name win, end with the right ones.
func winningFields(t reflect.Type) (fields []reflect.StructField) {
	if !slices.ContainsFunc(slices.Collect(t.Fields()), isEmbeddedStruct) {
		return nil
	}
	for _, f := range writtenFields(t) {
		fields = append(fields, f.StructField)
	}
	return fields
}

func pointedAt(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t
}

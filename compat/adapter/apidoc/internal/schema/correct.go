package schema

import (
	"math/big"
	"reflect"
	"slices"
	"strings"

	"github.com/invopop/jsonschema"
)

// corrector walks a type beside its schema and adds what the reflector leaves
// out: a nil pointer, slice or map is written as null, a nil embedded pointer
// takes its fields with it, and embedded fields hide each other.
type corrector struct {
	definitions jsonschema.Definitions
	visited     map[string]bool
	markWide    bool
}

func (m *corrector) visit(t reflect.Type, s *jsonschema.Schema) {
	if name, ok := strings.CutPrefix(s.Ref, "#/$defs/"); ok {
		if m.visited[name] || m.definitions[name] == nil {
			return
		}
		m.visited[name], s = true, m.definitions[name]
	}
	t = pointedAt(t)
	if m.markWide && s.Type == "integer" && isWide(t) {
		s.Format = WideFormat
	}
	switch t.Kind() {
	case reflect.Slice, reflect.Array:
		s.Items = m.element(t.Elem(), s.Items)
	case reflect.Map:
		if numbered := s.PatternProperties["^[0-9]+$"]; numbered != nil { // Misses negative keys.
			s.PatternProperties, s.AdditionalProperties = nil, numbered
		}
		s.AdditionalProperties = m.element(t.Elem(), s.AdditionalProperties)
	case reflect.Struct:
		if s.Properties != nil {
			m.fields(t, s)
		}
	default:
	}
}

func (m *corrector) fields(t reflect.Type, s *jsonschema.Schema) {
	written := writtenFields(t)
	for _, name := range slices.Collect(s.Properties.KeysFromOldest()) {
		property, required := s.Properties.Value(name), false
		switch i := slices.IndexFunc(written, func(f field) bool { return f.name == name }); {
		case i < 0:
			s.Properties.Delete(name)
		case !written[i].omitsEmpty():
			s.Properties.Set(name, m.element(written[i].Type, property))
			required = !written[i].viaPointer
		default:
			if t := written[i].Type; t.Kind() == reflect.Pointer { // What it points at may be nil.
				s.Properties.Set(name, m.element(t.Elem(), property))
			} else {
				m.visit(t, property)
			}
			required = slices.Contains(strings.Split(written[i].Tag.Get("jsonschema"), ","), "required")
		}
		if !required {
			s.Required = slices.DeleteFunc(s.Required, func(other string) bool { return other == name })
		}
	}
}

// element returns the schema of a value of type t inside another value.
func (m *corrector) element(t reflect.Type, s *jsonschema.Schema) *jsonschema.Schema {
	if s == nil {
		return nil
	}
	m.visit(t, s)
	canBeNil := t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice || t.Kind() == reflect.Map
	if !canBeNil || s.Type == "" && s.Ref == "" {
		return s
	}
	nullable := &jsonschema.Schema{Description: s.Description, AnyOf: []*jsonschema.Schema{s, {Type: "null"}}}
	s.Description = ""
	return nullable
}

func isWide(t reflect.Type) bool {
	return t.Kind() == reflect.Int64 || t.Kind() == reflect.Uint64 || t == reflect.TypeFor[big.Int]()
}

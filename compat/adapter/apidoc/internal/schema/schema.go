// Package schema describes Go types as JSON Schema, the way encoding/json
// writes them, for documents that keep named types in components/schemas.
package schema

import (
	"bytes"
	"encoding"
	"encoding/json"
	"fmt"
	"math/big"
	"net/url"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/invopop/jsonschema"
)

// Anything is the schema that accepts every value.
var Anything = json.RawMessage("{}")

// WideFormat marks an integer that a float64 may not hold.
const WideFormat = "int64"

// Set collects the named types of one document. Asking for the same types in
// the same order gives the same names.
type Set struct {
	// Components holds the schema of each named type met so far.
	Components map[string]json.RawMessage
	// MarkWide gives int64, uint64 and big.Int the format WideFormat.
	MarkWide bool

	names map[reflect.Type]string
	taken map[string]bool
}

// NewSet returns an empty Set.
func NewSet() *Set {
	return &Set{Components: map[string]json.RawMessage{}, names: map[reflect.Type]string{}, taken: map[string]bool{}}
}

// Of returns the schema of t. For a type that JSON cannot hold, it returns
// Anything and an error.
func (s *Set) Of(t reflect.Type) (result json.RawMessage, err error) {
	defer func() {
		// The reflector panics on channels, functions and complex numbers.
		if cause := recover(); cause != nil {
			result, err = Anything, fmt.Errorf("%s: %v", t, cause)
		}
	}()
	reflector := jsonschema.Reflector{Anonymous: true, AllowAdditionalProperties: true, Namer: s.name, Mapper: selfEncoding, AdditionalFields: winningFields}
	root := reflector.ReflectFromType(t)
	definitions := root.Definitions
	root.Definitions, root.Version = nil, ""
	(&corrector{definitions, map[string]bool{}, s.MarkWide}).visit(t, root)

	for name, definition := range definitions {
		if s.Components[name], err = encode(definition); err != nil {
			return Anything, fmt.Errorf("%s: %w", t, err)
		}
	}
	if result, err = encode(root); err != nil {
		return Anything, fmt.Errorf("%s: %w", t, err)
	}
	return result, nil
}

func encode(s *jsonschema.Schema) (json.RawMessage, error) {
	text, err := json.Marshal(s)
	if err != nil || string(text) == "true" {
		return Anything, err
	}
	// Inside a string these quotes would be escaped, so only references match.
	return bytes.ReplaceAll(text, []byte(`"$ref":"#/$defs/`), []byte(`"$ref":"#/components/schemas/`)), nil
}

var (
	packagePath = regexp.MustCompile(`[^\[\],* ]*\.`)
	unsafeRun   = regexp.MustCompile(`[^A-Za-z0-9_]+`)
)

// name gives each named type a valid key of its own: Page[pkg.User] is
// Page_User, and a second type called User is User_2.
func (s *Set) name(t reflect.Type) string {
	if name, known := s.names[t]; known || t.Name() == "" {
		return name
	}
	base := unsafeRun.ReplaceAllString(strings.TrimRight(packagePath.ReplaceAllString(t.Name(), ""), "]"), "_")
	name := base
	for n := 2; s.taken[name]; n++ {
		name = base + "_" + strconv.Itoa(n)
	}
	s.names[t], s.taken[name] = name, true
	return name
}

// selfEncoding describes the types whose JSON does not follow from their
// fields, unless they describe themselves.
func selfEncoding(t reflect.Type) *jsonschema.Schema {
	switch pointer := reflect.PointerTo(t); {
	case t == reflect.TypeFor[time.Time](), t.Implements(reflect.TypeFor[interface{ JSONSchema() *jsonschema.Schema }]()):
		return nil
	case t == reflect.TypeFor[json.Number]():
		return &jsonschema.Schema{Type: "number"}
	case t == reflect.TypeFor[big.Int]():
		return &jsonschema.Schema{Type: "integer"}
	case pointer.Implements(reflect.TypeFor[json.Marshaler]()):
		return &jsonschema.Schema{}
	case pointer.Implements(reflect.TypeFor[encoding.TextMarshaler]()):
		return &jsonschema.Schema{Type: "string"}
	case t == reflect.TypeFor[url.URL](), t.Kind() == reflect.Struct && embedsItself(t): // The reflector takes a URL for a string.
		return &jsonschema.Schema{Type: "object"}
	case t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && t.Elem() != reflect.TypeFor[byte]() && selfEncoding(t.Elem()) == nil:
		return &jsonschema.Schema{Type: "string", ContentEncoding: "base64"}
	}
	return nil
}

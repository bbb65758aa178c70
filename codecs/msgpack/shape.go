package msgpack

import (
	"bytes"
	"encoding"
	"errors"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/vmihailenco/msgpack/v5"
)

// The library has no way to hide a field that is tagged only `json:"-"`, and it
// allocates a whole slice before it looks at the first element. Where either
// matters, the codec walks the structs, pointers, slices and maps itself, by the
// library's rules, and gives the library all that lies below them.

// A dialect is a way to name fields, and the shapes of types under it.
type dialect struct {
	fallbackTag string   // names the fields that have no msgpack tag
	shapes      sync.Map // of reflect.Type to *shape
}

var (
	ownTags  = &dialect{}
	jsonTags = &dialect{fallbackTag: "json"}
)

// A shape is what a walk needs to know of a type. It never changes.
type shape struct {
	encoding, decoding contents
	fields             // of a struct
}

// contents is what lies in a type, short of the types that convert themselves.
type contents struct {
	mayHide bool // a hidden field, or an interface, which may hold one
	widest  int  // the largest element of a slice or map, in bytes
}

func (d *dialect) shapeOf(t reflect.Type) *shape {
	if known, ok := d.shapes.Load(t); ok {
		return known.(*shape)
	}
	s := new(shape)
	d.explore(t, &s.encoding, encodesItself, map[reflect.Type]bool{})
	d.explore(t, &s.decoding, decodesItself, map[reflect.Type]bool{})
	if t.Kind() == reflect.Struct {
		s.fields = d.fieldsOf(t)
	}
	d.shapes.Store(t, s)
	return s
}

func (d *dialect) explore(t reflect.Type, found *contents, opaque func(reflect.Type) bool, seen map[reflect.Type]bool) {
	if seen[t] || opaque(t) {
		return
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Interface:
		found.mayHide = true
	case reflect.Struct:
		fields := d.fieldsOf(t)
		for _, f := range slices.Concat(fields.list, fields.inlined) {
			if f.hidden {
				found.mayHide = true
			} else {
				d.explore(t.FieldByIndex(f.index).Type, found, opaque, seen)
			}
		}
	case reflect.Map:
		found.widest = max(found.widest, int(t.Key().Size()+t.Elem().Size()))
		d.explore(t.Key(), found, opaque, seen)
		d.explore(t.Elem(), found, opaque, seen)
	case reflect.Slice:
		found.widest = max(found.widest, int(t.Elem().Size()))
		fallthrough
	case reflect.Pointer, reflect.Array:
		d.explore(t.Elem(), found, opaque, seen)
	}
}

func implementsAny(t reflect.Type, interfaces ...reflect.Type) bool {
	return slices.ContainsFunc(interfaces, t.Implements) || slices.ContainsFunc(interfaces, reflect.PointerTo(t).Implements)
}

func encodesItself(t reflect.Type) bool {
	return t == reflect.TypeFor[error]() || implementsAny(t,
		reflect.TypeFor[msgpack.CustomEncoder](), reflect.TypeFor[msgpack.Marshaler](),
		reflect.TypeFor[encoding.BinaryMarshaler](), reflect.TypeFor[encoding.TextMarshaler](),
	) || t.Kind() == reflect.Struct && !encodedByField(t)
}

func decodesItself(t reflect.Type) bool {
	// The library makes this map anew, from maps and slices alone.
	return t.Kind() == reflect.Map && t.ConvertibleTo(reflect.TypeFor[map[string]any]()) || implementsAny(t,
		reflect.TypeFor[msgpack.CustomDecoder](), reflect.TypeFor[msgpack.Unmarshaler](),
		reflect.TypeFor[encoding.BinaryUnmarshaler](), reflect.TypeFor[encoding.TextUnmarshaler](),
	) || t.Kind() == reflect.Struct && !decodedByField(t)
}

// The library does not tell which structs have a function from its Register, so the
// next two functions try it. Such a function may panic on what they give it.

// encodedByField asks for a struct as an array, and looks for the count of its fields.
func encodedByField(t reflect.Type) bool {
	defer func() { _ = recover() }()
	var header firstWrite
	e := msgpack.NewEncoder(&header)
	e.UseArrayEncodedStructs(true)
	_ = e.EncodeValue(reflect.New(t).Elem())
	count, err := msgpack.NewDecoder(bytes.NewReader(header)).DecodeArrayLen()
	return err == nil && count == len(ownTags.fieldsOf(t).list)
}

// firstWrite keeps the first bytes written, and stops the encoder there.
type firstWrite []byte

func (w *firstWrite) Write(encoded []byte) (int, error) {
	*w = bytes.Clone(encoded)
	return 0, errors.ErrUnsupported
}

// decodedByField offers a struct a field that none has.
func decodedByField(t reflect.Type) bool {
	defer func() { _ = recover() }()
	d := msgpack.NewDecoder(strings.NewReader("\x81\xa0\xc0"))
	d.DisallowUnknownFields(true)
	err := d.DecodeValue(reflect.New(t).Elem())
	return err != nil && strings.Contains(err.Error(), "unknown field")
}

package msgpack

import (
	"fmt"
	"reflect"
)

// The library may allocate ahead for a payload whose every byte, taken as the
// widest element of its Go type, comes to no more than this.
const trustedBytes = 128 << 10

// value decodes the payload, and leaves hidden fields as they are.
func (r *reader) value(into any) error {
	v := reflect.ValueOf(into)
	if v.Kind() != reflect.Pointer || v.IsNil() {
		return r.decoder.Decode(into) // for its error
	}
	v = v.Elem()
	if v.Kind() == reflect.Interface && v.Elem().Kind() != reflect.Pointer {
		return r.decoder.Decode(into)
	}
	if s := r.dialect.shapeOf(v.Type()); r.mustWalk(s) {
		return r.parts(v, s)
	}
	return r.decoder.Decode(into)
}

func (r *reader) mustWalk(s *shape) bool {
	return s.decoding.mayHide || s.decoding.widest > 8 && int64(s.decoding.widest)*r.Size() > trustedBytes
}

func (r *reader) walk(v reflect.Value) error {
	if s := r.dialect.shapeOf(v.Type()); r.mustWalk(s) {
		return r.parts(v, s)
	}
	return r.decoder.DecodeValue(v)
}

func (r *reader) parts(v reflect.Value, s *shape) error {
	first, err := r.decoder.PeekCode()
	if err != nil {
		return err
	}
	switch kind, found := v.Kind(), layouts[first].kind; {
	case kind == reflect.Struct && found == mapKind:
		return r.namedFields(v, s)
	case kind == reflect.Struct && (found == arrayKind || found == nilKind):
		return r.listedFields(v, s)
	case kind == reflect.Interface && !v.IsNil():
		return r.walk(v.Elem())
	case kind == reflect.Pointer && found != nilKind:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		return r.walk(v.Elem())
	case kind == reflect.Map && found != nilKind:
		return r.pairs(v)
	case (kind == reflect.Slice || kind == reflect.Array) && found == arrayKind:
		return r.elements(v)
	}
	return r.decoder.DecodeValue(v) // nil, a new value for an interface, or an error
}

func (r *reader) namedFields(v reflect.Value, s *shape) error {
	count, err := r.decoder.DecodeMapLen()
	for ; err == nil && count > 0; count-- {
		var name string
		if name, err = r.decoder.DecodeString(); err == nil {
			err = r.field(v, s.byName[name])
		}
	}
	return err
}

func (r *reader) listedFields(v reflect.Value, s *shape) error {
	count, err := r.decoder.DecodeArrayLen()
	switch {
	case err != nil:
	case count <= 0:
		r.clear(v)
	case count != len(s.list):
		err = fmt.Errorf("found an array of %d for the %d fields of %v", count, len(s.list), v.Type())
	}
	for i := 0; err == nil && i < count; i++ {
		err = r.field(v, s.list[i])
	}
	return err
}

// clear sets v to zero, but for the hidden fields of structs.
func (r *reader) clear(v reflect.Value) {
	s := r.dialect.shapeOf(v.Type())
	if v.Kind() != reflect.Struct || !s.decoding.mayHide {
		v.SetZero()
		return
	}
	for _, f := range s.list {
		if member, behindNil := v.FieldByIndexErr(f.index); behindNil == nil && !f.hidden {
			r.clear(member)
		}
	}
}

// field decodes one field of the struct v. f is nil for an unknown one.
func (r *reader) field(v reflect.Value, f *field) error {
	if f == nil || f.hidden {
		return r.decoder.Skip()
	}
	for _, i := range f.index {
		if v.Kind() == reflect.Pointer && v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		v = reflect.Indirect(v).Field(i)
	}
	r.decoder.UseInternedStrings(f.interned)
	defer r.decoder.UseInternedStrings(false)
	return r.walk(v)
}

// pairs fills a map, which grows only as they prove to fit.
func (r *reader) pairs(v reflect.Value) error {
	t := v.Type()
	count, err := r.decoder.DecodeMapLen()
	switch {
	case err != nil:
		return err
	case count < 0:
		v.SetZero()
	case v.IsNil():
		v.Set(reflect.MakeMap(t))
	}
	key, element := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
	for range count {
		key.SetZero()
		element.SetZero()
		if err := r.walk(key); err != nil {
			return err
		}
		if err := r.walk(element); err != nil {
			return err
		}
		v.SetMapIndex(key, element)
	}
	return nil
}

// elements fills an array, or a slice, which grows only as they prove to fit.
func (r *reader) elements(v reflect.Value) error {
	count, err := r.decoder.DecodeArrayLen()
	switch {
	case err != nil:
	case v.Kind() == reflect.Array && count > v.Len():
		err = fmt.Errorf("found %d elements for %v", count, v.Type())
	case v.Kind() == reflect.Array:
	case v.IsNil():
		v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	default:
		v.SetLen(min(count, v.Cap()))
	}
	for i := 0; err == nil && i < count; i++ {
		if i == v.Len() {
			v.Grow(min(count-i, max(i, 4)))
			v.SetLen(min(count, v.Cap()))
		}
		err = r.walk(v.Index(i))
	}
	return err
}

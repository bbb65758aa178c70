package msgpack

import "reflect"

// value encodes a payload without its hidden fields.
func (w *writer) value(value any) error {
	switch value := value.(type) {
	case nil, string, Error, bool, int, int64, float64, []byte:
		return w.encoder.Encode(value)
	case M:
		return w.members(value)
	case map[string]any:
		return w.members(value)
	}
	v := reflect.ValueOf(value)
	if s := w.dialect.shapeOf(v.Type()); s.encoding.mayHide {
		return w.parts(v, s)
	}
	return w.encoder.Encode(value)
}

// members is a short cut for the commonest map, which reflection would copy piece by piece.
func (w *writer) members(members map[string]any) error {
	if members == nil {
		return w.encoder.EncodeNil()
	}
	_ = w.encoder.EncodeMapLen(len(members)) // a writer never fails
	for key, member := range members {
		_ = w.encoder.EncodeString(key)
		if err := w.value(member); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) walk(v reflect.Value) error {
	if s := w.dialect.shapeOf(v.Type()); s.encoding.mayHide {
		return w.parts(v, s)
	}
	return w.encoder.EncodeValue(v)
}

// parts encodes a value that may hold a hidden field.
func (w *writer) parts(v reflect.Value, s *shape) (err error) {
	switch kind := v.Kind(); {
	case kind == reflect.Struct:
		return w.structure(v, s)
	case kind != reflect.Array && v.IsNil():
		return w.encoder.EncodeNil()
	case kind == reflect.Pointer, kind == reflect.Interface:
		return w.walk(v.Elem())
	case kind == reflect.Map:
		err = w.encoder.EncodeMapLen(v.Len())
		for pair := v.MapRange(); err == nil && pair.Next(); {
			if err = w.walk(pair.Key()); err == nil {
				err = w.walk(pair.Value())
			}
		}
	default:
		err = w.encoder.EncodeArrayLen(v.Len())
		for i := 0; err == nil && i < v.Len(); i++ {
			err = w.walk(v.Index(i))
		}
	}
	return err
}

func (w *writer) structure(v reflect.Value, s *shape) error {
	sent := s.list
	if s.asArray {
		_ = w.encoder.EncodeArrayLen(len(sent)) // a writer never fails
	} else {
		sent = w.appendSent(make([]*field, 0, 32), v, s)
		_ = w.encoder.EncodeMapLen(len(sent))
	}
	for _, f := range sent {
		if !s.asArray {
			_ = w.encoder.EncodeString(f.name)
		}
		member, behindNil := v.FieldByIndexErr(f.index)
		if f.hidden || behindNil != nil {
			_ = w.encoder.EncodeNil()
			continue
		}
		w.encoder.UseInternedStrings(f.interned)
		err := w.walk(member)
		if w.encoder.UseInternedStrings(false); err != nil {
			return err
		}
	}
	return nil
}

// appendSent adds the fields of a struct that are neither hidden nor omitted.
func (w *writer) appendSent(sent []*field, v reflect.Value, s *shape) []*field {
	for _, f := range s.list {
		member, behindNil := v.FieldByIndexErr(f.index)
		omitted := s.omits && (behindNil != nil || f.omitEmpty && !f.hidden && w.isEmpty(member))
		if !f.hidden && !omitted {
			sent = append(sent, f)
		}
	}
	return sent
}

// isEmpty is the library's meaning of omitempty.
func (w *writer) isEmpty(v reflect.Value) bool {
	if v.Kind() == reflect.Interface {
		return v.IsNil() || w.isEmpty(v.Elem())
	}
	if v.CanInterface() && v.Type().Implements(reflect.TypeFor[zeroer]()) {
		nilable := v.Kind() == reflect.Pointer || v.Kind() == reflect.Map || v.Kind() == reflect.Slice
		return nilable && v.IsNil() || v.Interface().(zeroer).IsZero()
	}
	switch v.Kind() {
	case reflect.Array, reflect.Map, reflect.Slice:
		return v.Len() == 0
	case reflect.Struct:
		return len(w.appendSent(nil, v, w.dialect.shapeOf(v.Type()))) == 0
	}
	return v.IsZero()
}

type zeroer interface{ IsZero() bool }

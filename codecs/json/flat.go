package json

import (
	stdjson "encoding/json"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
)

// Most payloads are flat: structs of strings, booleans and numbers. This file
// encodes those straight into the frame, which the library cannot, and leaves any
// other type or unusual value to it.

type flatField struct {
	key       string // ,"name":
	index     int
	kind      reflect.Kind // Int64 and Uint64 stand for integers of any size
	omitEmpty bool
}

// plans has the fields of each type, or nil if it is not flat, by the type's address.
// The map is replaced and never changed: a sync.Map costs a routed message 1% more.
var plans atomic.Pointer[map[uintptr][]flatField]

func init() { plans.Store(&map[uintptr][]flatField{}) }

// appendValue is the default way to encode a payload.
func appendValue(dst []byte, value any) ([]byte, error) {
	if v := reflect.Indirect(reflect.ValueOf(value)); v.Kind() == reflect.Struct {
		if out, ok := appendFlat(dst, v); ok {
			return out, nil
		}
	}
	return appendAny(dst, value)
}

// appendFlat encodes a struct, or gives up.
func appendFlat(dst []byte, v reflect.Value) (_ []byte, ok bool) {
	fields, start := planOf(v.Type()), len(dst)
	if fields == nil {
		return nil, false
	}
	for i := range fields {
		field := &fields[i]
		member := v.Field(field.index)
		switch field.kind {
		case reflect.String:
			if text := member.String(); text != "" || !field.omitEmpty {
				dst = appendString(append(dst, field.key...), text)
			}
		case reflect.Int64:
			if n := member.Int(); n != 0 || !field.omitEmpty {
				dst = strconv.AppendInt(append(dst, field.key...), n, 10)
			}
		case reflect.Uint64:
			if n := member.Uint(); n != 0 || !field.omitEmpty {
				dst = strconv.AppendUint(append(dst, field.key...), n, 10)
			}
		case reflect.Bool:
			if set := member.Bool(); set || !field.omitEmpty {
				dst = strconv.AppendBool(append(dst, field.key...), set)
			}
		default:
			// Exponents, negative zero, NaN and infinities are the library's.
			n := member.Float()
			if size := math.Abs(n); math.Float64bits(n) != 0 && (size < 1e-5 || size > 1e20 || math.IsNaN(n)) {
				return nil, false
			}
			if n != 0 || !field.omitEmpty {
				dst = strconv.AppendFloat(append(dst, field.key...), n, 'f', -1, member.Type().Bits())
			}
		}
	}
	if len(dst) == start {
		return append(dst, "{}"...), true
	}
	dst[start] = '{' // in place of the first key's comma
	return append(dst, '}'), true
}

func planOf(t reflect.Type) []flatField {
	address, known := reflect.ValueOf(t).Pointer(), plans.Load() // types are never freed
	fields, ok := (*known)[address]
	if !ok {
		more := maps.Clone(*known)
		fields = flatFields(t)
		more[address] = fields
		plans.CompareAndSwap(known, &more) // if another was first, the next call tries again
	}
	return fields
}

func flatFields(t reflect.Type) (fields []flatField) {
	if mayEncodeItself(t) {
		return nil
	}
	for field := range t.Fields() {
		tag := field.Tag.Get("json")
		if field.Anonymous {
			return nil
		}
		if !field.IsExported() || tag == "-" {
			continue
		}
		name, option, _ := strings.Cut(tag, ",")
		if name == "" {
			name = field.Name
		}
		key, kind := `,"`+name+`":`, flatKind(field.Type)
		taken := slices.ContainsFunc(fields, func(f flatField) bool { return f.key == key })
		if kind == reflect.Invalid || taken || strings.Trim(name, nameBytes) != "" || option != "" && option != "omitempty" {
			return nil
		}
		fields = append(fields, flatField{key, field.Index[0], kind, option != ""})
	}
	return fields
}

const nameBytes = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-"

func flatKind(t reflect.Type) reflect.Kind {
	if mayEncodeItself(t) || t == reflect.TypeFor[stdjson.Number]() {
		return reflect.Invalid
	}
	switch kind := t.Kind(); kind {
	case reflect.String, reflect.Bool, reflect.Float32, reflect.Float64:
		return kind
	case reflect.Int, reflect.Int8, reflect.Int16, reflect.Int32, reflect.Int64:
		return reflect.Int64
	case reflect.Uint, reflect.Uint8, reflect.Uint16, reflect.Uint32, reflect.Uint64:
		return reflect.Uint64
	}
	return reflect.Invalid
}

// mayEncodeItself goes by names, because the signatures that the library knows grow
// with its releases and with Go's. The names must be constants here, or the linker
// would keep every method of the program.
func mayEncodeItself(t reflect.Type) bool {
	methods := reflect.New(t)
	return methods.MethodByName("MarshalJSON").IsValid() || methods.MethodByName("MarshalJSONTo").IsValid() ||
		methods.MethodByName("MarshalText").IsValid() || methods.MethodByName("AppendText").IsValid()
}

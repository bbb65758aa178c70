package socketio

import (
	"errors"
	"reflect"
	"strings"
	"sync"

	"github.com/pollmux/pollmux/codecs"
)

// maxDepth is only reached by a value that contains itself: JSON ends at 10,000 levels, and one
// of those is at most a pointer, an interface and a container.
const maxDepth = 30_000

var errCycle = errors.New("the value contains itself, or is nested too deeply")

// contents is a set of what a value of some type may hold, where JSON would see it.
type contents uint8

const (
	interfaces contents = 1 << iota
	byteStrings
)

var knownContents sync.Map // of reflect.Type to contents

func contentsOf(t reflect.Type) contents {
	known, ok := knownContents.Load(t)
	if !ok {
		known, _ = knownContents.LoadOrStore(t, findContents(t, map[reflect.Type]bool{}))
	}
	return known.(contents)
}

func findContents(t reflect.Type, seen map[reflect.Type]bool) (found contents) {
	if seen[t] || encodesItself(t) {
		return 0
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Interface:
		return interfaces
	case reflect.Slice, reflect.Array, reflect.Map, reflect.Pointer:
		if isByteString(t) {
			return byteStrings
		}
		return findContents(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if isEncoded(field) {
				found |= findContents(field.Type, seen)
			}
		}
	}
	return found
}

func isByteString(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && !encodesItself(t.Elem())
}

// isEncoded leaves out a pointer to an unexported embedded struct, which reflect cannot replace.
func isEncoded(field reflect.StructField) bool {
	return field.Tag.Get("json") != "-" && (field.IsExported() || field.Anonymous && field.Type.Kind() == reflect.Struct)
}

// encodesItself needs constant names, or the linker would keep every method of the program.
func encodesItself(t reflect.Type) bool {
	methods := reflect.New(t)
	return t == reflect.TypeFor[codecs.JSONText]() ||
		methods.MethodByName("MarshalJSON").IsValid() || methods.MethodByName("MarshalJSONTo").IsValid() ||
		methods.MethodByName("MarshalText").IsValid() || methods.MethodByName("AppendText").IsValid()
}

// rewriter copies as much of a value as it takes to replace some of its leaves. It changes
// nothing in the original. Throughout, the zero Value stands for no change.
type rewriter struct {
	wanted contents
	// leaf is shown each wanted byte string, and each string that an `any` holds.
	leaf func(reflect.Value) reflect.Value
}

func (w *rewriter) rewrite(v reflect.Value, depth int) (changed reflect.Value, err error) {
	if depth > maxDepth {
		return changed, errCycle
	}
	t := v.Type()
	if contentsOf(t)&w.wanted == 0 {
		return changed, nil
	}
	switch t.Kind() {
	case reflect.Interface:
		if v.Elem().Kind() == reflect.String && t.NumMethod() == 0 {
			return w.leaf(v.Elem()), nil
		}
		if !v.IsNil() {
			return w.rewrite(v.Elem(), depth+1)
		}
	case reflect.Pointer:
		if v.IsNil() {
			break
		}
		if changed, err = w.rewrite(v.Elem(), depth+1); changed.IsValid() {
			pointer := reflect.New(t.Elem())
			pointer.Elem().Set(changed)
			changed = pointer.Convert(t)
		}
	case reflect.Map:
		return w.rewriteMap(v, depth+1)
	case reflect.Struct:
		err = w.rewriteFields(v, depth+1, func() reflect.Value {
			if !changed.IsValid() {
				changed = shallowCopy(v)
			}
			return changed
		})
	default:
		if t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 {
			return w.leaf(v), nil
		}
		return w.rewriteElements(v, depth+1)
	}
	return changed, err
}

func shallowCopy(v reflect.Value) reflect.Value {
	copied := reflect.New(v.Type()).Elem()
	switch v.Kind() {
	case reflect.Slice:
		copied.Set(reflect.AppendSlice(copied, v))
	case reflect.Map:
		copied.Set(reflect.MakeMapWithSize(v.Type(), v.Len()))
		for key, element := range v.Seq2() {
			copied.SetMapIndex(key, element)
		}
	default:
		copied.Set(v)
	}
	return copied
}

func (w *rewriter) rewriteElements(v reflect.Value, depth int) (changed reflect.Value, _ error) {
	for i := range v.Len() {
		element, err := w.rewrite(v.Index(i), depth)
		if err != nil {
			return reflect.Value{}, err
		}
		if element.IsValid() {
			if !changed.IsValid() {
				changed = shallowCopy(v)
			}
			changed.Index(i).Set(element)
		}
	}
	return changed, nil
}

func (w *rewriter) rewriteMap(v reflect.Value, depth int) (changed reflect.Value, _ error) {
	for entry := v.MapRange(); entry.Next(); {
		element, err := w.rewrite(entry.Value(), depth)
		if err != nil {
			return reflect.Value{}, err
		}
		if element.IsValid() {
			if !changed.IsValid() {
				changed = shallowCopy(v)
			}
			changed.SetMapIndex(entry.Key(), element)
		}
	}
	return changed, nil
}

// rewriteFields sets those that change in the struct that target returns.
func (w *rewriter) rewriteFields(v reflect.Value, depth int, target func() reflect.Value) error {
	for i := range v.NumField() {
		field, value := v.Type().Field(i), v.Field(i)
		var changed reflect.Value
		var err error
		switch {
		case !isEncoded(field):
		case !field.IsExported(): // its own fields can be set, though it cannot
			err = w.rewriteFields(value, depth, func() reflect.Value { return target().Field(i) })
		case value.Kind() == reflect.Slice && value.Len() == 0 && strings.Contains(field.Tag.Get("json"), ",omitempty"):
		default:
			changed, err = w.rewrite(value, depth)
		}
		if err != nil {
			return err
		}
		if changed.IsValid() {
			target().Field(i).Set(changed)
		}
	}
	return nil
}

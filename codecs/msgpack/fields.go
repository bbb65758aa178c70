package msgpack

import (
	"cmp"
	"reflect"
	"slices"

	"github.com/vmihailenco/tagparser/v2"
)

// fields are those of a struct, as the library finds them.
type fields struct {
	list    []*field // in the order of sending, with those of inlined structs
	inlined []*field // the embedded structs themselves, which a client may also set by name
	byName  map[string]*field
	asArray bool
	omits   bool // a field has omitempty, so those behind a nil embedded pointer are left out too
}

type field struct {
	name      string
	index     []int
	hidden    bool // it keeps its place in an array, as nil
	omitEmpty bool
	interned  bool
}

// fieldsOf takes the structs that t is embedded in, so as not to inline it in itself.
func (d *dialect) fieldsOf(t reflect.Type, outer ...reflect.Type) fields {
	all := fields{byName: map[string]*field{}}
	outer = append(outer, t)
	omitAll := false
	for declared := range t.Fields() {
		text := declared.Tag.Get("msgpack")
		hidden := text == "" && declared.Tag.Get("json") == "-"
		if text == "" && !hidden && d.fallbackTag != "" {
			text = declared.Tag.Get(d.fallbackTag)
		}
		tag := tagparser.Parse(text)
		if declared.Name == "_msgpack" && tag.Name != "-" {
			all.asArray, omitAll = tag.HasOption("as_array") || tag.HasOption("asArray"), tag.HasOption("omitempty")
		}
		if tag.Name == "-" || !declared.IsExported() && !declared.Anonymous {
			continue
		}
		f := &field{
			name: cmp.Or(tag.Name, declared.Name), index: declared.Index, hidden: hidden,
			omitEmpty: omitAll || tag.HasOption("omitempty"),
			interned:  tag.HasOption("intern") && declared.Type.Kind() == reflect.String,
		}
		inner := declared.Type
		if inner.Kind() == reflect.Pointer {
			inner = inner.Elem()
		}
		if declared.Anonymous && inner.Kind() == reflect.Struct && !tag.HasOption("noinline") && !slices.Contains(outer, inner) {
			members := d.fieldsOf(inner, outer...).list
			if tag.HasOption("inline") || !slices.ContainsFunc(members, all.has) && !encodesItself(inner) && !decodesItself(inner) {
				all.inline(f, members)
				continue
			}
		}
		all.list = append(all.list, f)
		all.name(f.name, f)
		if alias, ok := tag.Options["alias"]; ok {
			all.name(alias, f)
		}
	}
	all.omits = slices.ContainsFunc(all.list, func(f *field) bool { return f.omitEmpty })
	return all
}

func (all *fields) has(f *field) bool { return all.byName[f.name] != nil }

// name gives a name to f, though not a visible field's name to a hidden one.
func (all *fields) name(name string, f *field) {
	if !f.hidden || all.byName[name] == nil {
		all.byName[name] = f
	}
}

func (all *fields) inline(embedded *field, members []*field) {
	for _, member := range members {
		if !all.has(member) {
			member.index = slices.Concat(embedded.index, member.index)
			member.hidden = member.hidden || embedded.hidden
			all.list = append(all.list, member)
			all.name(member.name, member)
		}
	}
	all.inlined = append(all.inlined, embedded)
	all.name(embedded.name, embedded)
}

package json

import (
	stdjson "encoding/json"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"strings"
	"time"
)

// generator makes random Go types, and JSON documents that mostly fit them.
type generator struct{ *rand.Rand }

func newGenerator(seed int) generator { return generator{rand.New(rand.NewPCG(uint64(seed), 1))} }

func pick[T any](g generator, from ...T) T { return from[g.IntN(len(from))] }

type (
	Base struct {
		Name  string `json:"name"`
		Count int
	}
	Extra struct {
		Count int
		Note  *string `json:"note,omitempty"`
	}
	embedding struct {
		Base
		*Extra
		Name bool `json:"name"`
	}
	tree struct {
		Value    int     `json:"value"`
		Children []*tree `json:"children,omitempty"`
	}
	// verbatim has its own JSON methods, one of them on the pointer.
	verbatim struct{ text string }
)

func (v verbatim) MarshalJSON() ([]byte, error) {
	return stdjson.MarshalIndent([]string{v.text}, "", " ")
}
func (v *verbatim) UnmarshalJSON(b []byte) error { v.text = string(b); return nil }

var leafTypes = []reflect.Type{
	reflect.TypeFor[string](), reflect.TypeFor[string](), reflect.TypeFor[bool](), reflect.TypeFor[int](),
	reflect.TypeFor[int8](), reflect.TypeFor[int64](), reflect.TypeFor[uint16](), reflect.TypeFor[uint64](),
	reflect.TypeFor[float32](), reflect.TypeFor[float64](), reflect.TypeFor[any](), reflect.TypeFor[[]byte](),
	reflect.TypeFor[time.Time](), reflect.TypeFor[time.Duration](), reflect.TypeFor[netip.Addr](),
	reflect.TypeFor[stdjson.RawMessage](), reflect.TypeFor[stdjson.Number](),
	reflect.TypeFor[embedding](), reflect.TypeFor[tree](), reflect.TypeFor[verbatim](),
}

func (g generator) goType(depth int) reflect.Type {
	if depth == 0 {
		return pick(g, leafTypes...)
	}
	switch g.IntN(9) {
	case 0:
		return reflect.PointerTo(g.goType(depth - 1))
	case 1:
		return reflect.SliceOf(g.goType(depth - 1))
	case 2:
		return reflect.ArrayOf(1+g.IntN(2), g.goType(depth-1))
	case 3:
		return reflect.MapOf(pick(g, reflect.TypeFor[string](), reflect.TypeFor[int]()), g.goType(depth-1))
	case 4:
		return g.goType(0)
	}
	return g.structType(func() reflect.Type { return g.goType(depth - 1) },
		[]string{"", "key", "user_ID", "größe"}, []string{"", "", "", ",omitempty", ",omitzero", ",string"})
}

func (g generator) structType(fieldType func() reflect.Type, names, options []string) reflect.Type {
	fields := make([]reflect.StructField, 1+g.IntN(4))
	for i := range fields {
		name, option := pick(g, names...), pick(g, options...)
		if name != "" {
			name += fmt.Sprint(i)
		}
		fields[i] = reflect.StructField{
			Name: fmt.Sprint("Field", i),
			Type: fieldType(),
			Tag:  reflect.StructTag(`json:"` + name + option + `"`),
		}
	}
	return reflect.StructOf(fields)
}

func (g generator) space() string { return pick(g, "", "", "", "", "", " ", "\n\t", "\r\n  ") }

func (g generator) text() string {
	var text strings.Builder
	for range g.IntN(5) {
		text.WriteString(pick(g, "a", "/items/7", "a longer run of plain text", "é", "😀", "<&>", "\u2028", "\x7f", "\xff",
			`\"`, `\\`, `\/`, `\n`, `\b\f`, `\u0041`, `\u0000`, `\ud83d\ude00`, `\ud83d`, `\uDE00`))
	}
	return `"` + text.String() + `"`
}

func (g generator) number() string {
	return pick(g, "0", "-0", "7", "-128", "300", "1.5", "1.0", "1e2", "1E-7", "2.5e+21", "1e400",
		"-129", "128", "255", "256", "65536", "-2147483649", "4294967295", "999999999999999999", "0.000001", "1e20", "1e21",
		"9007199254740993", "-9223372036854775808", "18446744073709551616", fmt.Sprint(g.Int64()), fmt.Sprint(g.NormFloat64()))
}

// key spells an object key, sometimes in capitals or with an escape.
func (g generator) key(name string) string {
	switch g.IntN(10) {
	case 0:
		name = strings.ToUpper(name)
	case 1:
		name = fmt.Sprintf(`\u%04x%s`, name[0], name[1:])
	}
	return `"` + name + `"`
}

func (g generator) member(name, value string) string {
	return g.key(name) + g.space() + ":" + g.space() + value
}

func (g generator) join(open string, items []string, end string) string {
	return open + g.space() + strings.Join(items, g.space()+","+g.space()) + g.space() + end
}

func (g generator) several(item func() string) []string {
	items := make([]string, g.IntN(4))
	for i := range items {
		items[i] = item()
	}
	return items
}

func (g generator) anyDocument(depth int) string {
	switch kind := g.IntN(5); {
	case kind == 0 && depth > 0:
		return g.join("[", g.several(func() string { return g.anyDocument(depth - 1) }), "]")
	case kind == 1 && depth > 0:
		return g.join("{", g.several(func() string { return g.member(pick(g, "id", "path", "x"), g.anyDocument(depth-1)) }), "}")
	}
	return pick(g, g.text(), g.text(), g.number(), g.number(), "true", "false", "null")
}

// document returns valid JSON that fits t, except in about one value of twenty.
func (g generator) document(t reflect.Type, depth int) string {
	if depth == 0 {
		return "null"
	}
	if g.IntN(20) == 0 {
		return g.anyDocument(2)
	}
	switch t {
	case reflect.TypeFor[time.Time]():
		return pick(g, `"2026-01-02T03:04:05Z"`, `"1999-12-31T23:59:59.123456789+05:30"`, `"0001-01-01T00:00:00Z"`)
	case reflect.TypeFor[netip.Addr]():
		return pick(g, `"127.0.0.1"`, `"::1"`, `""`)
	case reflect.TypeFor[[]byte]():
		return pick(g, `""`, `"aGk="`, `"\/\/8="`, `[1,2]`)
	case reflect.TypeFor[stdjson.Number]():
		return g.number()
	case reflect.TypeFor[stdjson.RawMessage](), reflect.TypeFor[verbatim](), reflect.TypeFor[any]():
		return g.anyDocument(2)
	}
	element := func() string { return g.document(t.Elem(), depth-1) }
	switch t.Kind() {
	case reflect.String:
		return g.text()
	case reflect.Bool:
		return pick(g, "true", "false")
	case reflect.Pointer:
		return element()
	case reflect.Slice, reflect.Array:
		return g.join("[", g.several(element), "]")
	case reflect.Map:
		return g.join("{", g.several(func() string { return g.member(pick(g, "1", "-2", "10", "9"), element()) }), "}")
	case reflect.Struct:
		return g.object(t, depth)
	case reflect.Float32, reflect.Float64:
		return g.number()
	}
	return pick(g, "0", "1", "42", "127", "100", g.number())
}

func (g generator) object(t reflect.Type, depth int) string {
	members := []string{g.member("unknown", g.anyDocument(2))}[:g.IntN(2)]
	for _, field := range reflect.VisibleFields(t) {
		name, option, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" {
			name = field.Name
		}
		for range pick(g, 0, 1, 1, 1, 1, 1, 2) {
			value := g.document(field.Type, depth-1)
			if option == "string" && !strings.ContainsAny(value[:1], "[{") {
				// Here encoding/json refuses half a surrogate pair from Go 1.27 on. The codec still takes it.
				value = strings.NewReplacer(`\ud83d\ude00`, `\ud83d\ude00`, `\ud83d`, "", `\uDE00`, "").Replace(value)
				quoted, _ := stdjson.Marshal(value)
				value = string(quoted)
			}
			members = append(members, g.member(name, value))
		}
	}
	g.Shuffle(len(members), func(i, j int) { members[i], members[j] = members[j], members[i] })
	return g.join("{", members, "}")
}

// damage changes one byte of document.
func (g generator) damage(document []byte) []byte {
	document[g.IntN(len(document))] = pick(g, byte(g.Uint32()), pick(g, []byte(`{}[]",:\-.e0 `)...))
	return document
}

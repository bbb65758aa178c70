package msgpack

import (
	"bytes"
	"errors"
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"
	"pgregory.net/rapid"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

type Account struct {
	Name   string `json:"name"`
	Secret string `json:"-"`
	Shown  string `json:"-"    msgpack:"shown,omitempty"`
}

type Secrets struct{ Secret string }

type row struct {
	_msgpack struct{} `msgpack:",as_array"` //nolint:unused // the library reads its tag
	Secret   string   `json:"-"`
	Name     string
}

type family struct {
	Name     string
	Parent   *family `json:"-"`
	Done     func()  `json:"-"`
	Children []*family
}

// sent returns the data of value's envelope.
func sent(t testing.TB, c *protocol.Codec, value any) []byte {
	t.Helper()
	frame, err := codectest.Append(t, c, codecs.ID{}, value)
	if err != nil {
		t.Fatal(err)
	}
	return frame[len("\x81\xa4data"):]
}

func TestFieldsHiddenFromJSONAreNotSent(t *testing.T) {
	a := Account{Name: "ann", Secret: "hunter2"}
	const account = "81 a4'Name' a3'ann'"
	parent := &family{Name: "a"}
	parent.Children = []*family{{Name: "b", Parent: parent}}
	type embeds struct{ *Account }
	type hidesEmbedded struct {
		Secrets `json:"-"`
	}
	for _, test := range []struct {
		value any
		want  string
	}{
		{a, account},
		{&a, account},
		{embeds{&a}, account},
		{Account{Shown: "x"}, "82 a4'Name' a0 a5'shown' a1'x'"},
		{[]Account{a}, "91" + account},
		{[1]*Account{&a}, "91" + account},
		{map[int]Account{1: a}, "81 01" + account},
		{map[Account]bool{a: true}, "81" + account + "c3"},
		{M{"a": []any{map[string]any{"b": &a}}}, "81 a1'a' 91 81 a1'b'" + account},
		{struct{ V any }{a}, "81 a1'V'" + account},
		{hidesEmbedded{Secrets{"hunter2"}}, "80"},
		{row{Secret: "hunter2", Name: "ann"}, "92 c0 a3'ann'"},
		{parent, "82 a4'Name' a1'a' a8'Children' 91 82 a4'Name' a1'b' a8'Children' c0"},
	} {
		if got := sent(t, format, test.value); !bytes.Equal(got, codectest.Bytes(test.want)) {
			t.Errorf("%T went out as %q, want %s", test.value, got, test.want)
		}
		if got := sent(t, protocol.NewCodec(jsonTags), protocol.Named{Value: test.value}); bytes.Contains(got, []byte("hunter2")) {
			t.Errorf("with JSON tags, %T went out as %q", test.value, got)
		}
	}
}

func TestFieldsHiddenFromJSONAreNotSet(t *testing.T) {
	const forged = "82 a4'Name' a3'eve' a6'Secret' a6'forged'"
	type embeds struct{ Account }
	type hidesEmbedded struct {
		Secrets `json:"-"`
	}
	type holder struct{ V any }
	kept, eve := Account{Name: "eve", Secret: "kept"}, Account{Name: "eve"}
	for _, test := range []struct {
		payload    string
		into, want any
	}{
		{forged, &Account{Secret: "kept"}, &kept},
		{"93 a3'eve' a6'forged' a0", &Account{Secret: "kept"}, &kept},
		{"c0", &Account{Name: "ann", Secret: "kept"}, &Account{Secret: "kept"}},
		{"90", &embeds{kept}, &embeds{Account{Secret: "kept"}}},
		{forged, new(*Account), new(&eve)},
		{forged, new(any(new(Account))), new(any(&eve))},
		{forged, new(embeds), &embeds{eve}},
		{"81 a7'Account'" + forged, new(embeds), &embeds{eve}},
		{forged, new(hidesEmbedded), new(hidesEmbedded)},
		{"81 a7'Secrets'" + forged, new(hidesEmbedded), new(hidesEmbedded)},
		{"81 a1'V'" + forged, &holder{new(Account)}, &holder{&eve}},
		{"91" + forged, new([]Account), &[]Account{eve}},
		{"91" + forged, new([1]*Account), &[1]*Account{&eve}},
		{"81 01" + forged, new(map[int]Account), &map[int]Account{1: eve}},
		{"c7 1a 01 81 01" + forged, new(map[int]Account), &map[int]Account{1: eve}},
		{"92 a6'forged' a3'eve'", new(row), &row{Name: "eve"}},
	} {
		err := codectest.Unmarshal(t, format, codectest.Bytes(test.payload), test.into)
		if err != nil || !reflect.DeepEqual(test.into, test.want) {
			t.Errorf("%s gave %+v, %v, want %+v", test.payload, test.into, err, test.want)
		}
	}
}

func TestJSONTagsNameFieldsOnlyOnRequest(t *testing.T) {
	type item struct {
		Count int    `json:"count"`
		Note  string `json:"note,omitempty"`
		Own   int    `json:"json"           msgpack:"own"`
	}
	type order struct {
		Item  item    `json:"item"`
		Buyer Account `json:"buyer"`
	}
	value := order{item{Count: 1, Own: 2}, Account{Name: "ann"}}
	for c, spelling := range map[*protocol.Codec]string{
		format:                      "82 a4'Item' 83 a5'Count' 01 a4'Note' a0 a3'own' 02 a5'Buyer' 81 a4'Name' a3'ann'",
		protocol.NewCodec(jsonTags): "82 a4'item' 82 a5'count' 01 a3'own' 02 a5'buyer' 81 a4'name' a3'ann'",
	} {
		var back order
		got := sent(t, c, value)
		if err := c.Unmarshal(got, &back); err != nil || back != value || !bytes.Equal(got, codectest.Bytes(spelling)) {
			t.Errorf("sent %q, want %s; read back %+v, %v", got, spelling, back, err)
		}
	}
}

// registered has its functions from the library's Register, and no methods.
type registered struct{ V any }

func init() {
	msgpack.Register(registered{},
		func(e *msgpack.Encoder, _ reflect.Value) error { return e.Encode(map[string]bool{"redacted": true}) },
		func(d *msgpack.Decoder, v reflect.Value) error {
			v.Field(0).Set(reflect.ValueOf("by its function"))
			return d.Skip()
		})
}

type (
	Inlined  struct{ A, B int8 }
	Optional struct {
		C string `msgpack:"c,omitempty"`
	}
	Shadowed struct{ A, D bool }
	Forced   struct{ B, E uint16 }
	Apart    struct{ F float64 }
	listed   struct {
		_msgpack struct{} `msgpack:",as_array"` //nolint:unused // the library reads its tag
		*Inlined
		Any any
	}
	sparse struct {
		_msgpack struct{} `msgpack:",omitempty"` //nolint:unused // the library reads its tag
		Any      any
		Time     time.Time
		Inner    Optional
		Pointer  *int
		List     []int
		Float    float32
	}
	// everyRule has an interface at each level, so that the codec walks all of it.
	everyRule struct {
		Inlined
		*Optional
		Shadowed
		Forced     `msgpack:",inline"`
		Apart      `msgpack:",noinline"`
		Renamed    string `msgpack:"renamed,alias:old"`
		Skipped    int    `msgpack:"-"`
		First      string `msgpack:",intern"`
		Second     string `msgpack:",intern"`
		Tagged     int    `json:"tagged,omitempty"`
		Any        any
		Error      error
		Address    netip.Addr
		Registered registered
		Listed     []listed
		Sparse     map[string]*sparse
		Pair       [2]sparse
		Next       *everyRule
	}
)

func drawEveryRule(t *rapid.T, depth int) *everyRule {
	maybe := func() bool { return rapid.Bool().Draw(t, "set") }
	word := rapid.SampledFrom([]string{"", "one word", "another"})
	anything := rapid.SampledFrom([]any{nil, 0, 7, "", "text", time.Unix(5, 0), time.Second, []any{1.5, nil}, M{"k": int16(3)}, Optional{}, (*int)(nil)})
	drawSparse := func() sparse {
		if maybe() {
			return sparse{Any: anything.Draw(t, "any")}
		}
		return sparse{Time: time.Unix(9, 0), Inner: Optional{word.Draw(t, "c")}, Pointer: new(0), List: []int{}, Float: 2}
	}
	v := &everyRule{
		Inlined: rapid.Make[Inlined]().Draw(t, "inlined"), Shadowed: Shadowed{maybe(), maybe()}, Forced: Forced{1, 2}, Skipped: 3,
		Renamed: word.Draw(t, "renamed"), First: word.Draw(t, "first"), Second: word.Draw(t, "second"),
		Any: anything.Draw(t, "any"), Pair: [2]sparse{drawSparse(), drawSparse()}, Address: netip.IPv6Loopback(),
	}
	if maybe() {
		v.Optional, v.Error = &Optional{word.Draw(t, "c")}, errors.New("failed")
	}
	if maybe() {
		v.Listed, v.Sparse = []listed{{}, {Inlined: &v.Inlined, Any: 1}}, map[string]*sparse{"k": new(drawSparse())}
	}
	if depth > 0 && maybe() {
		v.Next = drawEveryRule(t, depth-1)
	}
	return v
}

// With nothing to hide, a walk must give what the library gives, also for damaged input.
func TestWalksFollowTheLibrary(t *testing.T) {
	for _, d := range []*dialect{ownTags, jsonTags} {
		c := protocol.NewCodec(d)
		for seed := range 1000 {
			type sample struct {
				value   *everyRule
				at      int
				damaged byte
			}
			s := rapid.Custom(func(t *rapid.T) sample {
				return sample{drawEveryRule(t, 2), rapid.IntRange(0, 4000).Draw(t, "at"), rapid.Byte().Draw(t, "byte")}
			}).Example(seed)
			var want bytes.Buffer
			e := msgpack.NewEncoder(&want)
			e.SetCustomStructTag(d.fallbackTag)
			payload := sent(t, c, s.value)
			if err := e.Encode(s.value); err != nil || !bytes.Equal(payload, want.Bytes()) {
				t.Fatalf("seed %d: sent\n%q, and the library\n%q, %v", seed, payload, &want, err)
			}
			if seed%2 == 1 {
				payload[(s.at+seed)%len(payload)] = s.damaged
			}
			if scan := (scanner{data: payload}); !scan.value(new(head), 0) || scan.end() != nil {
				continue
			}
			var got, wanted everyRule
			err, libraryErr := c.Unmarshal(payload, &got), decodeByLibrary(d, payload, &wanted)
			if (err == nil) != (libraryErr == nil) || err == nil && !reflect.DeepEqual(got, wanted) {
				t.Fatalf("seed %d: %q gave\n%+v, %v, and the library\n%+v, %v", seed, payload, got, err, wanted, libraryErr)
			}
		}
	}
}

func decodeByLibrary(d *dialect, payload []byte, into any) (err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("panicked")
		}
	}()
	decoder := msgpack.NewDecoder(bytes.NewReader(payload))
	decoder.SetCustomStructTag(d.fallbackTag)
	return decoder.Decode(into)
}

func TestMistypedElementsFailInProportion(t *testing.T) {
	type wide struct{ Words [32]int64 }
	type tree struct {
		Kids []tree
		Pad  wide
	}
	integers := "dd 0007a120" + strings.Repeat("01", 500_000)
	for _, test := range []struct {
		payload string
		into    any
	}{
		{integers, new([]wide)},
		{integers, new([][16]string)},
		{integers, new([]time.Time)},
		{"81 a1'V'" + integers, new(struct{ V *[]wide })},
		{"81 a1'k' 91" + integers, new(map[string][][]wide)},
		{"df 0003d090" + strings.Repeat("01", 500_000), new(map[int][15]int64)},
		{strings.Repeat("81 a4'Kids' dc 0100", 400) + "01" + strings.Repeat("01", 400*255), new(tree)},
	} {
		payload := codectest.Bytes(test.payload)
		codectest.WantProportionate(t, len(payload), func() {
			codectest.WantError(t, format.Unmarshal(payload, test.into), "found an integer")
		})
	}

	want := make([]wide, 3000)
	want[2999].Words[31] = 7
	var got []wide
	if err := format.Unmarshal(sent(t, format, want), &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("a long slice that fits came back with %d elements, %v", len(got), err)
	}
}

package msgpack

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/codecs/internal/codectest"
)

type record struct {
	Name  string             `msgpack:"name"`
	N     int                `msgpack:"n"`
	Bytes []byte             `msgpack:"bytes"`
	Times []time.Time        `msgpack:"times"`
	Data  map[string]any     `msgpack:"data"`
	Any   any                `msgpack:"any"`
	Raw   msgpack.RawMessage `msgpack:"raw"`
	Inner []record           `msgpack:"inner"`
}

var targets = []reflect.Type{
	reflect.TypeFor[any](), reflect.TypeFor[record](), reflect.TypeFor[[]int](), reflect.TypeFor[[]byte](),
	reflect.TypeFor[map[string]any](), reflect.TypeFor[map[any]any](), reflect.TypeFor[[]map[string][]int](),
}

func TestDecodedValuesOutliveTheFrame(t *testing.T) {
	want := record{
		Name: "pen", N: -7, Bytes: []byte("hi"), Data: map[string]any{"key": []any{"text", []byte("bin")}},
		Any: "any", Raw: codectest.Bytes("91 a1'a'"),
	}
	// About one timestamp in sixteen starts like a map.
	random := rand.New(rand.NewPCG(1, 1))
	for range 500 {
		want.Times = append(want.Times, time.Unix(random.Int64N(1<<33), random.Int64N(1e9)))
	}
	payload, err := msgpack.Marshal(want)
	if err != nil {
		t.Fatal(err)
	}
	var got record
	if err := codectest.Unmarshal(t, format, payload, &got); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v, want %+v", got, err, want)
	}
}

var overclaims = map[string]string{
	"array":                   "dd ffffffff",
	"map":                     "df ffffffff",
	"string":                  "db ffffffff",
	"binary":                  "c6 ffffffff",
	"extension":               "c9 ffffffff 01",
	"inner array":             "81 a5'inner' dd 00ffffff",
	"arrays that share bytes": strings.Repeat("dc 0400", 500) + strings.Repeat("01", 1024),
	"map in an extension":     "c7 05 01 df 00ffffff",
	"array in an extension":   "c7 08 01 81 a1'a' dd 00ffffff",
	"extension in a field":    "81 a4'data' c7 05 01 df 00ffffff",
	"after nil in one":        "92 c7 06 01 c0 df 00ffffff 80",
	"in two extensions":       "91 c7 0b 01 81 a1'a' c7 05 01 dd 00ffffff",
}

func TestClaimedLengthsAllocateNothing(t *testing.T) {
	for name, spelling := range overclaims {
		t.Run(name, func(t *testing.T) {
			payload := codectest.Bytes(spelling)
			for _, target := range targets {
				codectest.WantProportionate(t, len(payload), func() {
					if format.Unmarshal(payload, reflect.New(target).Interface()) == nil {
						t.Errorf("accepted as %v", target)
					}
				})
			}
		})
	}
}

func TestExtensionsHideNoDepth(t *testing.T) {
	type nest map[string]nest
	const cause = "an extension where a map belongs"
	deep := codectest.Bytes("c8 1771 01" + strings.Repeat("81 a1'a'", 2000) + "80")
	codectest.WantError(t, format.Unmarshal(deep, new(nest)), cause)
	// Each empty extension would make the map after it an element of the one before.
	flat := codectest.Bytes("dc 07d0" + strings.Repeat("81 a1'a' c7 00 01", 2000))
	codectest.WantError(t, format.Unmarshal(flat, new([]nest)), cause)
}

func TestMistypedPayloadsNameTheCause(t *testing.T) {
	for _, test := range []struct {
		payload string
		into    any
		cause   string
	}{
		{"81 a1'n' a1'1'", new(record), "found a string at offset 3"},
		{"81 a4'name' 05", new(record), "found an integer at offset 6"},
		{"c3", new(record), "found a boolean at offset 0"},
		{"81 01 02", new(any), "found an integer at offset 1"},
		{"d4 07 00", new(any), "unknown ext id=7"},
		{"81 90 01", new(map[any]any), "unhashable"},
		{"82 a3'any' 01 a3'any' 02", new(record), "does not fit *msgpack.record"},
		{"01 02", new(int), "trailing bytes"},
		{"80", record{}, "non-pointer"},
		{"80", nil, "nil"},
	} {
		codectest.WantError(t, codectest.Unmarshal(t, format, codectest.Bytes(test.payload), test.into), test.cause)
	}
}

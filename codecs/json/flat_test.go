package json

import (
	"bytes"
	stdjson "encoding/json"
	"log/slog"
	"math"
	"reflect"
	"testing"
	"time"

	gojson "github.com/goccy/go-json"
	"github.com/goccy/go-json/jsontext"
)

type everyFlatKind struct {
	S      string `json:"s"`
	B      bool   `json:"b,omitempty"`
	hidden *int
	I      int
	I8     int8 `json:"i8,omitempty"`
	U16    uint16
	U      uint64
	Left   []int   `json:"-"`
	F32    float32 `json:"f32"`
	F      float64 `json:"f,omitempty"`
}

func TestFlatStructsAgreeWithEncodingJSON(t *testing.T) {
	type label string
	scalars := []any{"", label(""), false, 0, int8(0), int16(0), int32(0), time.Second, uint(0), uint8(0), uint16(0), uint32(0), float32(0), 0.0}
	for seed := range 300 {
		g := newGenerator(seed)
		goType := g.structType(func() reflect.Type { return reflect.TypeOf(pick(g, scalars...)) },
			[]string{"", "key", "user_ID", "a-b"}, []string{"", ",omitempty"})
		if planOf(goType) == nil {
			t.Fatalf("%v does not take the path under test", goType)
		}
		for range 20 {
			checkPayload(t, goType, []byte(g.document(goType, 2)))
		}
	}
	checkEncoding(t, everyFlatKind{hidden: new(1), I: math.MinInt, I8: math.MinInt8, U: math.MaxUint64, Left: []int{1}})
}

func TestFlatFloatsAgreeWithEncodingJSON(t *testing.T) {
	numbers := []float64{math.NaN(), math.Inf(-1), math.Copysign(0, -1)}
	for exponent := -9; exponent < 24; exponent++ {
		power := math.Pow10(exponent)
		numbers = append(numbers, power, -power/3, math.Nextafter(power, 0))
	}
	for _, number := range numbers {
		checkEncoding(t, everyFlatKind{F: number})
		checkEncoding(t, everyFlatKind{F32: float32(number)})
	}
}

// shouted looks flat, but has a JSON method on its pointer.
type shouted struct{ A string }

func (s *shouted) MarshalJSON() ([]byte, error) { return stdjson.Marshal(s.A + "!") }

func TestStructsThatOnlyLookFlat(t *testing.T) {
	type inner struct{ A string }
	for _, value := range []any{
		shouted{},
		struct{ A slog.Level }{},
		struct{ A stdjson.Number }{},
		struct{ a *int }{},
		struct {
			inner
			B int
		}{},
		struct {
			A int `json:",string"`
		}{},
		struct {
			A string
			B string `json:"A"`
		}{},
		struct {
			A string `json:"<a>"`
		}{},
	} {
		for _, payload := range []string{`{"a":"12"}`, `{"A":"WARN"}`, `{"A":4}`} {
			checkPayload(t, reflect.TypeOf(value), []byte(payload))
		}
	}
}

// Each of these has one of the methods by which a value can hide its contents.
type (
	byJSON       string
	byEncoder    string
	byPointer    int
	byText       string
	byAppender   string
	wholeEncoder struct{ A string }
)

func (byJSON) MarshalJSON() ([]byte, error) { return []byte(`"***"`), nil }
func (byEncoder) MarshalJSONTo(e *jsontext.Encoder) error {
	return e.WriteToken(jsontext.String("***"))
}
func (*byPointer) MarshalJSONTo(e *jsontext.Encoder) error {
	return e.WriteToken(jsontext.String("***"))
}
func (byText) MarshalText() ([]byte, error)              { return []byte("***"), nil }
func (byAppender) AppendText(dst []byte) ([]byte, error) { return append(dst, "***"...), nil }
func (wholeEncoder) MarshalJSONTo(e *jsontext.Encoder) error {
	return e.WriteToken(jsontext.String("***"))
}

func TestMarshallingMethodsGiveTheLibrarysResult(t *testing.T) {
	for _, secret := range []any{byJSON("s"), byEncoder("s"), byPointer(7), byText("s"), byAppender("s"), wholeEncoder{"s"}} {
		holder := reflect.New(reflect.StructOf([]reflect.StructField{{Name: "A", Type: reflect.TypeOf(secret)}}))
		holder.Elem().Field(0).Set(reflect.ValueOf(secret))
		for _, value := range []any{secret, holder.Interface(), holder.Elem().Interface()} {
			got, err := appendValue(nil, value)
			if want, wantErr := gojson.Marshal(value); !bytes.Equal(got, want) || err != nil || wantErr != nil {
				t.Errorf("%T: got %s, %v, want %s, %v", value, got, err, want, wantErr)
			}
		}
	}
	if got, _ := appendValue(nil, struct{ A byEncoder }{"s"}); string(got) != `{"A":"***"}` {
		t.Errorf("got %s", got)
	}
}

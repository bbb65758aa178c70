package json

import (
	"bytes"
	stdjson "encoding/json"
	"reflect"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
)

// occurrences collects every value that a key is given.
type occurrences []string

func (o *occurrences) UnmarshalJSON(value []byte) error {
	*o = append(*o, string(value))
	return nil
}

// standardDecode reads an envelope with encoding/json alone.
func standardDecode(frame []byte) (want fields, ok bool) {
	frame = bytes.TrimPrefix(frame, []byte(byteOrderMark))
	var keys struct{ ID, Path, Data occurrences }
	ok = stdjson.Unmarshal(frame, &keys) == nil
	want.Payload = string(frame)
	for _, value := range keys.Data {
		want.Payload = value
	}
	for _, value := range keys.Path {
		want.Path = ""
		ok = ok && stdjson.Unmarshal([]byte(value), &want.Path) == nil
	}
	for _, value := range keys.ID {
		want.ID, want.NumericID = "", false
		if stdjson.Unmarshal([]byte(value), &want.ID) != nil {
			want.ID, want.NumericID = value, true
			ok = ok && stdjson.Unmarshal([]byte(value), new(stdjson.Number)) == nil
		}
	}
	return want, ok
}

func checkAgainstStandard(t *testing.T, frame []byte) (accepted bool) {
	t.Helper()
	c := newCodec()
	got, err := codectest.Decode(t, c, frame)
	want, ok := standardDecode(frame)
	if ok != (err == nil) || ok && got != want {
		t.Fatalf("%q: got %+v, %v; encoding/json gives %+v, accepted: %v", frame, got, err, want, ok)
	}
	// Even after an error, the id must be fit to answer under.
	reply, err := codectest.Append(t, c, codecs.ID{Text: got.ID, Numeric: got.NumericID}, nil)
	if back, valid := standardDecode(reply); err != nil || !valid || back.ID != got.ID || back.NumericID != got.NumericID {
		t.Fatalf("%q: answered with %q, %v", frame, reply, err)
	}
	return ok
}

func TestEnvelopesAgreeWithEncodingJSON(t *testing.T) {
	shape := reflect.TypeFor[struct {
		ID   any    `json:"id"`
		Path string `json:"path"`
		Data any    `json:"data"`
	}]()
	outcomes := map[bool]int{}
	for seed := range 5000 {
		g := newGenerator(seed)
		frame := []byte(pick(g, "", "", byteOrderMark) + g.space() + g.document(shape, 3) + g.space())
		outcomes[checkAgainstStandard(t, frame)]++
		outcomes[checkAgainstStandard(t, g.damage(frame))]++
	}
	if outcomes[true] < 2000 || outcomes[false] < 2000 {
		t.Errorf("the sample is one-sided: %v", outcomes)
	}
}

// Strings are scanned eight bytes at a time, so each byte is tried in each place of a word.
func TestEveryByteAnywhereInAString(t *testing.T) {
	for _, size := range []int{3, 8, 18} {
		for place := range size {
			for c := range 256 {
				contents := bytes.Repeat([]byte("n"), size)
				contents[place] = byte(c)
				checkAgainstStandard(t, []byte(`{"id":"`+string(contents)+`"}`))
				checkAgainstStandard(t, []byte(`{"data":"`+string(contents)+`"}`))
				checkPayload(t, reflect.TypeFor[item](), []byte(`{"name":"`+string(contents)+`"}`))
				checkEncoding(t, item{Name: string(contents)})
			}
		}
	}
}

// checkPayload decodes payload into a goType and encodes the result again, as
// encoding/json does. It reports whether the payload was accepted.
func checkPayload(t *testing.T, goType reflect.Type, payload []byte) bool {
	t.Helper()
	c, got, want := newCodec(), reflect.New(goType), reflect.New(goType)
	err, wantErr := codectest.Unmarshal(t, c, payload, got.Interface()), stdjson.Unmarshal(payload, want.Interface())
	if (err == nil) != (wantErr == nil) || err == nil && !reflect.DeepEqual(got.Interface(), want.Interface()) {
		t.Fatalf("%q into %v: got %+v, %v, want %+v, %v", payload, goType, got, err, want, wantErr)
	}
	checkEncoding(t, want.Interface())
	if goType.Kind() == reflect.Struct {
		checkEncoding(t, want.Elem().Interface())
	}
	return err == nil
}

func checkEncoding(t *testing.T, value any) {
	t.Helper()
	got, err := codectest.Append(t, newCodec(), codecs.ID{}, value)
	want, wantErr := stdjson.Marshal(M{"data": value})
	if (err == nil) != (wantErr == nil) || !bytes.Equal(got, bytes.ToValidUTF8(want, []byte(`\ufffd`))) {
		t.Fatalf("%T: got %q, %v, want %q, %v", value, got, err, want, wantErr)
	}
}

func TestPayloadsAgreeWithEncodingJSON(t *testing.T) {
	for seed := range 500 {
		g := newGenerator(seed)
		goType := g.goType(seed % 4)
		for range 10 {
			checkPayload(t, goType, []byte(g.document(goType, 6)))
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, test := range accepted {
		f.Add([]byte(test.frame))
	}
	for _, test := range refused {
		f.Add([]byte(test.frame))
	}
	f.Add([]byte(`{"s":"text","b":true,"i":-12,"i8":127,"u16":65535,"u":7,"f32":1.5,"f":2e-3,"x":[null]}`))
	f.Fuzz(func(t *testing.T, frame []byte) {
		checkAgainstStandard(t, frame)
		checkPayload(t, reflect.TypeFor[any](), frame)
		checkPayload(t, reflect.TypeFor[record](), frame)
		checkPayload(t, reflect.TypeFor[everyFlatKind](), frame)
	})
}

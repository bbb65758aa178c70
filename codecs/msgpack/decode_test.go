package msgpack

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
)

// The payload of each is given in the notation of codectest.Bytes; "" is the whole frame.
var accepted = map[string]struct{ frame, id, path, payload string }{
	"clean":              {"83 a2'id' a1'1' a4'path' a2'/a' a4'data' 81 a1'n' 05", "1", "/a", "81 a1'n' 05"},
	"any order":          {"83 a4'data' 92 01 90 a4'path' a2'/a' a2'id' a1'1'", "1", "/a", "92 01 90"},
	"long headers":       {"df00000002 d902'id' da0001'1' c404'path' db00000002'/a'", "1", "/a", ""},
	"binary id":          {"81 a2'id' c401'1'", "1", "", ""},
	"nil fields":         {"83 a2'id' c0 a4'path' c0 a4'data' c0", "", "", "c0"},
	"keys have case":     {"82 a2'ID' a1'1' a4'Data' 01", "", "", ""},
	"last duplicate":     {"84 a2'id' 07 a2'id' a1'2' a4'data' 01 a4'data' 02", "2", "", "02"},
	"fields beside path": {"82 a4'path' a2'/a' a7'user_id' 81 a2'id' 2a", "", "/a", ""},
	"zero padding":       {"81 a4'path' a2'/a' 00 00 00", "", "/a", "81 a4'path' a2'/a'"},
	"array":              {"92 a1'1' a2'/a'", "1", "/a", ""},
	"empty map":          {"80", "", "", ""},
	"bare nil":           {"c0", "", "", ""},
}

func TestDecode(t *testing.T) {
	for name, test := range accepted {
		if test.payload == "" {
			test.payload = test.frame
		}
		want := codectest.Fields{ID: test.id, Path: test.path, Payload: string(codectest.Bytes(test.payload))}
		if got, err := codectest.Decode(t, format, codectest.Bytes(test.frame)); err != nil || got != want {
			t.Errorf("%s: got %#v, %v, want %#v", name, got, err, want)
		}
	}
}

func TestNumericIDsComeBack(t *testing.T) {
	for _, test := range []struct{ sent, text, back string }{
		{"00", "0", "00"},
		{"ff", "-1", "ff"},
		{"cc c8", "200", "cc c8"},
		{"d1 fed4", "-300", "d1 fed4"},
		{"cf ffffffffffffffff", "18446744073709551615", "cf ffffffffffffffff"},
		{"d3 8000000000000000", "-9223372036854775808", "d3 8000000000000000"},
		{"d3 0000000000000005", "5", "05"},
		{"cb 3fb999999999999a", "0.1", "cb 3fb999999999999a"},
		{"cb 4014000000000000", "5.0", "cb 4014000000000000"},
		{"cb 4340000000000000", "9.007199254740992e+15", "cb 4340000000000000"},
		{"ca 3fc00000", "1.5", "cb 3ff8000000000000"},
	} {
		got, err := codectest.Decode(t, format, codectest.Bytes("81 a2'id'"+test.sent))
		if err != nil || got.ID != test.text || !got.NumericID {
			t.Errorf("%s: got %#v, %v, want the number %s", test.sent, got, err, test.text)
		}
		reply, err := codectest.Append(t, format, codecs.ID{Text: got.ID, Numeric: true}, nil)
		if err != nil || !bytes.Equal(reply, codectest.Bytes("81 a2'id'"+test.back)) {
			t.Errorf("%s: came back in % x, %v", test.sent, reply, err)
		}
	}
}

const beforeData = "82 a2'id' a1'1' a4'data'"

var refused = []struct{ frame, cause, id string }{
	{"", "empty", ""},
	{"a2'hi'", "must be a map or [id, path], not a string", ""},
	{"93 a1'1' a2'/a' 01", "not an array", ""},
	{`'{"id":"1"}'`, "looks like JSON", ""},
	{"81 a2'id' c3", "id must be a string or a finite number, not a boolean", ""},
	{"81 a2'id' cb 7ff8000000000000", "finite number, not a float", ""},
	{"82 a4'path' 05 a2'id' a1'1'", "path must be a string, not an integer", "1"},
	{"82 91 01 02 a2'id' 07", "a key must be a string, not an array", "7"},
	{"df ffffffff", "a map at offset 0 claims a length of 4294967295", ""},
	{beforeData + "01 80", "trailing bytes after offset 12", "1"},
	{beforeData + "c1", "reserved byte 0xc1 at offset 11", "1"},
	{beforeData + "dd ffffffff", "an array at offset 11 claims a length of 4294967295", "1"},
}

func TestDecodeNamesTheFaultAndKeepsTheID(t *testing.T) {
	for _, test := range refused {
		t.Run(test.frame, func(t *testing.T) {
			got, err := codectest.Decode(t, format, codectest.Bytes(test.frame))
			codectest.WantError(t, err, test.cause)
			if got.ID != test.id || got.Path != "" {
				t.Errorf("got %#v, want only the id %q", got, test.id)
			}
		})
	}
}

// everyLayout is an array with a value for each first byte that has a layout of its own.
const everyLayout = "dc0023 05 ff c0 c2 c3 cc01 cd0001 ce00000001 cf0000000000000001 d001 d10001 d200000001 d30000000000000001" +
	"ca3fc00000 cb3ff8000000000000 a1'a' d901'a' da0001'a' db00000001'a' c401'a' c50001'a' c600000001'a'" +
	"9101 dd0000000101 81a1'a'01 de0001a1'a'01 df00000001a1'a'01" +
	"d401'a' d501'ab' d601'abcd' d701'abcdefgh' d801'abcdefghijklmnop' c70101'a' c8000101'a' c90000000101'a'"

func TestEveryTruncationIsNamed(t *testing.T) {
	frame := codectest.Bytes(beforeData + everyLayout)
	if _, err := ownTags.Decode(frame); err != nil {
		t.Fatal(err)
	}
	for size := 1; size < len(frame); size++ {
		_, err := codectest.Decode(t, format, frame[:size])
		codectest.WantError(t, err, "truncated")
		codectest.WantError(t, codectest.Unmarshal(t, format, frame[:size], new(any)), "truncated")
	}
}

func TestDepthLimit(t *testing.T) {
	for _, open := range []string{"91", "81 a1'a'"} {
		nested := func(depth int) []byte { return codectest.Bytes(beforeData + strings.Repeat(open, depth-1) + "01") }
		if _, err := ownTags.Decode(nested(maxDepth)); err != nil {
			t.Error(err)
		}
		if err := format.Unmarshal(nested(maxDepth), new(any)); err != nil {
			t.Error(err)
		}
		for _, frame := range [][]byte{nested(maxDepth + 1), nested(100_000)} {
			_, err := ownTags.Decode(frame)
			codectest.WantError(t, err, "nested too deeply")
			codectest.WantError(t, format.Unmarshal(frame, new(any)), "nested too deeply")
		}
	}
}

func TestDecodeDoesNotAllocate(t *testing.T) {
	frame := codectest.Bytes(beforeData + everyLayout)
	codectest.WantAllocations(t, 0, func() {
		if _, err := ownTags.Decode(frame); err != nil {
			t.Fatal(err)
		}
	})
}

// FuzzDecode holds what Decode accepts against the library's reading of it.
func FuzzDecode(f *testing.F) {
	for _, test := range accepted {
		f.Add(codectest.Bytes(test.frame))
	}
	for _, test := range refused {
		f.Add(codectest.Bytes(test.frame))
	}
	for _, test := range overclaims {
		f.Add(codectest.Bytes(test))
	}
	f.Add(codectest.Bytes(beforeData + everyLayout))
	f.Fuzz(func(t *testing.T, frame []byte) {
		for _, target := range targets {
			// An empty map or record in an array takes one byte, and up to some hundreds in memory.
			codectest.WantProportionate(t, 64*len(frame), func() { _ = format.Unmarshal(frame, reflect.New(target).Interface()) })
		}
		got, decodeErr := codectest.Decode(t, format, frame)
		reply, err := codectest.Append(t, format, codecs.ID{Text: got.ID, Numeric: got.NumericID}, nil)
		if back, _ := codectest.Decode(t, format, reply); err != nil || back.ID != got.ID || back.NumericID != got.NumericID {
			t.Fatalf("id %q came back in % x, %v", got.ID, reply, err)
		}
		if decodeErr != nil || layouts[frame[0]].kind != mapKind {
			return
		}
		want := libraryDecode(t, frame)
		if got.NumericID {
			want.ID, want.NumericID = got.ID, want.ID == ""
		}
		if got != want {
			t.Fatalf("got %#v, want %#v", got, want)
		}
	})
}

// libraryDecode reads a sound envelope with the library alone. It leaves a numeric id out.
func libraryDecode(t *testing.T, frame []byte) (want codectest.Fields) {
	t.Helper()
	rest := bytes.NewReader(frame)
	decoder := msgpack.NewDecoder(rest)
	pairs, err := decoder.DecodeMapLen()
	for ; err == nil && pairs > 0; pairs-- {
		var key string
		var value msgpack.RawMessage
		if key, err = decoder.DecodeString(); err == nil {
			value, err = decoder.DecodeRaw()
		}
		switch key {
		case "id":
			want.ID, _ = msgpack.NewDecoder(bytes.NewReader(value)).DecodeString()
		case "path":
			want.Path, _ = msgpack.NewDecoder(bytes.NewReader(value)).DecodeString()
		case "data":
			want.Payload = string(value)
		}
	}
	if err != nil {
		t.Fatalf("the library refuses what Decode accepted: %v", err)
	}
	if want.Payload == "" {
		want.Payload = string(frame[:len(frame)-rest.Len()])
	}
	return want
}

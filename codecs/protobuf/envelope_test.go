package protobuf

import (
	"bytes"
	"strings"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

var accepted = map[string]codectest.Fields{
	"0a01'1' 1202'/a' 1a02 082a":         {ID: "1", Path: "/a", Payload: "\x08\x2a"},
	"1a02 082a 1202'/a' 0a01'1' 0a01'2'": {ID: "2", Path: "/a", Payload: "\x08\x2a"},
	"1202'/a'":                           {Path: "/a"},
	"":                                   {},
	// Unknown fields of every wire type.
	"2005 29 0000000000000000 3201'x' 3b 0a01'9' 3c 45 00000000 1202'/a'": {Path: "/a"},
}

func TestDecode(t *testing.T) {
	for frame, want := range accepted {
		if got, err := codectest.Decode(t, format, codectest.Bytes(frame)); err != nil || got != want {
			t.Errorf("%s: got %#v, %v, want %#v", frame, got, err, want)
		}
	}
}

var refused = []struct{ frame, cause, id string }{
	{"0807", "id has the wrong type: it must be length-delimited, not a varint", ""},
	{"15 00000000 0a01'1'", "path has the wrong type", "1"},
	{"0a01 ff", "id is not valid UTF-8", ""},
	{"1201 ff 0a01'1'", "path is not valid UTF-8", "1"},
	{`'{"id":"1"}'`, "looks like JSON", ""},
	{"0a01'1' 1a", "field 3 is truncated", "1"},
	{"0a01'1' 1a ffffffffffffffff7f", "field 3 is truncated", "1"},
	{"0a01'1' 1a ffffffffffffffffff7f", "overflow", "1"},
	{"0a01'1' 80", "tag is truncated", "1"},
	{"0a01'1' 00", "invalid field number", "1"},
	{"0a01'1' 8080808010 00", "field number 536870912 is too large", "1"},
	{"0a01'1' 27", "reserved wire type", "1"},
	{"0a01'1' 24", "end group", "1"},
}

func TestDecodeNamesTheFaultAndKeepsTheID(t *testing.T) {
	for _, test := range refused {
		got, err := codectest.Decode(t, format, codectest.Bytes(test.frame))
		codectest.WantError(t, err, test.cause)
		if got != (codectest.Fields{ID: test.id}) {
			t.Errorf("%s: got %#v, want only the id %q", test.frame, got, test.id)
		}
	}
}

func TestLongBadEnvelopesCostLittle(t *testing.T) {
	for repeated, cause := range map[string]string{"23": "nested too deeply", "0807": "wrong type"} {
		frame := codectest.Bytes(strings.Repeat(repeated, 200_000))
		codectest.WantProportionate(t, 0, func() {
			_, err := format.Decode(frame)
			codectest.WantError(t, err, cause)
		})
	}
}

func TestAppend(t *testing.T) {
	for _, test := range []struct {
		id    string
		value any
		want  string
	}{
		{"1", wrapperspb.Int32(42), "0a01'1' 1a02 082a"},
		{"", wrapperspb.Int32(42), "1a02 082a"},
		{"1", wrapperspb.Int32(0), "0a01'1'"},
		{"1", (*wrapperspb.Int32Value)(nil), "0a01'1'"},
		{"1", codecs.ErrorData{Message: "no"}, "0a01'1' 1a04 0a02'no'"},
		{"", codecs.ErrorData{Message: "\xff"}, "1a05 0a03 efbfbd"},
		{"", wrapperspb.String(strings.Repeat("x", 200)), "1acb01 0ac801" + strings.Repeat("'x'", 200)},
	} {
		got, err := codectest.Append(t, format, codecs.ID{Text: test.id}, test.value)
		if want := codectest.Bytes(test.want); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%v: got % x, %v, want % x", test.value, got, err, want)
		}
	}
}

func TestAppendRefusesWhatClientsCouldNotRead(t *testing.T) {
	_, err := codectest.Append(t, format, codecs.ID{Text: "\xff"}, wrapperspb.Int32(1))
	codectest.WantError(t, err, "UTF-8")
	_, err = codectest.Append(t, format, codecs.ID{Text: "1"}, wrapperspb.String("\xff"))
	codectest.WantError(t, err, "UTF-8")
}

func TestOnlyMessagesPass(t *testing.T) {
	const cause = "value must implement proto.Message (generated protobuf struct)"
	for _, value := range []any{nil, "hi", []byte("hi"), &struct{}{}} {
		if _, err := codectest.Append(t, format, codecs.ID{}, value); value != nil { // nil leaves the data out
			codectest.WantError(t, err, cause)
		}
		codectest.WantError(t, format.Unmarshal(nil, value), cause)
	}
}

func TestEnvelopesDoNotAllocate(t *testing.T) {
	buffer, value := make([]byte, 0, 256), wrapperspb.String("pen")
	codectest.WantAllocations(t, 0, func() {
		frame, _ := format.Append(buffer, codecs.Header{ID: codecs.ID{Text: "1"}}, value)
		if e, err := format.Decode(frame); err != nil || len(e.Payload) == 0 {
			t.Fatal(e, err)
		}
	})
}

// FuzzDecode holds Decode and Unmarshal against the generated code. Only a mistyped
// field or the depth may be a reason to refuse what that accepts.
func FuzzDecode(f *testing.F) {
	for frame := range accepted {
		f.Add(codectest.Bytes(frame))
	}
	for _, test := range refused {
		f.Add(codectest.Bytes(test.frame))
	}
	f.Add(nestedLists(5))
	f.Fuzz(func(t *testing.T, frame []byte) {
		agree := func(err, libraryErr error) bool {
			stricter := err != nil && (strings.Contains(err.Error(), "wrong type") || strings.Contains(err.Error(), "too deeply") ||
				strings.Contains(err.Error(), "like JSON"))
			if (err == nil) != (libraryErr == nil) && !stricter {
				t.Fatalf("got %v, where the generated code gives %v", err, libraryErr)
			}
			return err == nil
		}
		var want Envelope
		got, err := codectest.Decode(t, format, frame)
		if agree(err, proto.Unmarshal(frame, &want)) && got != (codectest.Fields{ID: want.Id, Path: want.Path, Payload: string(want.Data)}) {
			t.Fatalf("got %#v, want %v", got, &want)
		}
		if _, err := codectest.Append(t, format, codecs.ID{Text: got.ID}, codecs.ErrorData{Message: string(frame)}); err != nil {
			t.Fatalf("cannot answer: %v", err)
		}
		for _, into := range []proto.Message{new(structpb.Value), new(descriptorpb.FileDescriptorProto)} {
			want := proto.Clone(into)
			if agree(codectest.Unmarshal(t, format, frame, into), proto.Unmarshal(frame, want)) && !proto.Equal(into, want) {
				t.Fatalf("got %v, want %v", into, want)
			}
		}
	})
}

var format = protocol.NewCodec(codec{})

package msgpack

import (
	"bytes"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

func TestAppend(t *testing.T) {
	type label string
	const validation = "81 a4'data' 82 a5'error' b0'Validation error' a6'fields'"
	for _, test := range []struct {
		id    string
		value any
		want  string
	}{
		{"", "hi", "81 a4'data' 81 a7'message' a2'hi'"},
		{"", Error("no"), "81 a4'data' 81 a5'error' a2'no'"},
		{"1", codecs.ErrorData{Message: "no"}, "82 a4'data' 81 a5'error' a2'no' a2'id' a1'1'"},
		{"", FieldError{"f", "bad"}, validation + "91 81 a1'f' a3'bad'"},
		{"", []FieldError{{"z", "1"}, {"a", "2"}}, validation + "92 81 a1'z' a1'1' 81 a1'a' a1'2'"},
		{"", []FieldError{}, validation + "c0"},
		{"", label("hi"), "81 a4'data' a2'hi'"},
		{"", nil, "80"},
		{"1", nil, "81 a2'id' a1'1'"},
		{"", (*record)(nil), "81 a4'data' c0"},
		{"", 5, "81 a4'data' 05"},
		{"", int64(5), "81 a4'data' d3 0000000000000005"},
		{"", M{"b": []byte("hi")}, "81 a4'data' 81 a1'b' c402'hi'"},
	} {
		got, err := codectest.Append(t, format, codecs.ID{Text: test.id}, test.value)
		if want := codectest.Bytes(test.want); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%#v: got % x, %v, want % x", test.value, got, err, want)
		}
	}
}

func TestAppendRefusesWhatMessagePackCannotHold(t *testing.T) {
	_, err := codectest.Append(t, format, codecs.ID{Text: "1"}, []any{1, make(chan int)})
	codectest.WantError(t, err, "chan int")
}

func TestAppendDoesNotAllocate(t *testing.T) {
	buffer, value := make([]byte, 0, 256), &struct{ Name string }{"pen"}
	codectest.WantAllocations(t, 0, func() {
		if _, err := format.Append(buffer, codecs.Header{ID: codecs.ID{Text: "1"}}, value); err != nil {
			t.Fatal(err)
		}
	})
}

var format = protocol.NewCodec(ownTags)

package json

import (
	stdjson "encoding/json"
	"errors"
	"math"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

func TestAppend(t *testing.T) {
	type label string
	one := codecs.ID{Text: "1"}
	for _, c := range []*protocol.Codec{newCodec(), newCodec(WithLibrary(stdjson.Marshal, stdjson.Unmarshal))} {
		for _, test := range []struct {
			id    codecs.ID
			value any
			want  string
		}{
			{one, "hi", `{"data":{"message":"hi"},"id":"1"}`},
			{one, Error("no"), `{"data":{"error":"no"},"id":"1"}`},
			{one, codecs.ErrorData{Message: `"no"`}, `{"data":{"error":"\"no\""},"id":"1"}`},
			{one, FieldError{"f", "bad"}, `{"data":{"error":"Validation error","fields":[{"f":"bad"}]},"id":"1"}`},
			{one, []FieldError{{"z", "1"}, {"a", "2"}}, `{"data":{"error":"Validation error","fields":[{"z":"1"},{"a":"2"}]},"id":"1"}`},
			{one, []FieldError{}, `{"data":{"error":"Validation error","fields":null},"id":"1"}`},
			{one, &FieldError{"f", "bad"}, `{"data":{"Field":"f","Error":"bad"},"id":"1"}`},
			{one, label("hi"), `{"data":"hi","id":"1"}`},
			{one, errors.New("no"), `{"data":{},"id":"1"}`},
			{one, nil, `{"id":"1"}`},
			{one, (*item)(nil), `{"data":null,"id":"1"}`},
			{one, []byte("hi"), `{"data":"aGk=","id":"1"}`},
			{one, stdjson.RawMessage("\"a\xff\""), `{"data":"a\ufffd","id":"1"}`},
			{codecs.ID{}, nil, `{}`},
			{codecs.ID{}, M{"b": "<", "a": 1}, `{"data":{"a":1,"b":"\u003c"}}`},
			{codecs.ID{Text: `<"é`}, nil, `{"id":"\u003c\"é"}`},
			{codecs.ID{Text: "9007199254740993", Numeric: true}, 2, `{"data":2,"id":9007199254740993}`},
		} {
			if got, err := codectest.Append(t, c, test.id, test.value); err != nil || string(got) != test.want {
				t.Errorf("%#v: got %s, %v, want %s", test.value, got, err, test.want)
			}
		}
	}
}

func TestAppendRefusesWhatJSONCannotHold(t *testing.T) {
	loop := &tree{}
	loop.Children = []*tree{loop}
	for cause, value := range map[string]any{
		"chan int":          make(chan int),
		"NaN":               M{"a": 1, "b": math.NaN()},
		"cycle":             loop,
		"invalid character": stdjson.RawMessage(`1,"id":"forged"`),
	} {
		_, err := codectest.Append(t, newCodec(), codecs.ID{Text: "1"}, value)
		codectest.WantError(t, err, cause)
	}
}

func TestAppendDoesNotAllocate(t *testing.T) {
	c, buffer := newCodec(), make([]byte, 0, 256)
	for _, value := range []any{item{Name: "pen"}, &item{Name: "é"}, "hi", Error("no"), nil} {
		codectest.WantAllocations(t, 0, func() {
			if _, err := c.Append(buffer, codecs.Header{ID: codecs.ID{Text: "1"}}, value); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func newCodec(options ...Option) *protocol.Codec { return protocol.NewCodec(newLibrary(options...)) }

package json

import (
	stdjson "encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

// record has a field of each kind that could point into a frame.
type record struct {
	Path   string
	ID     stdjson.Number
	Data   map[string]any
	Meta   stdjson.RawMessage
	Bytes  []byte
	Nested []record
	N      int
}

// hoarder keeps the bytes it is shown, which is harmless under encoding/json.
type hoarder struct{ kept []byte }

func (h *hoarder) UnmarshalJSON(b []byte) error { h.kept = b; return nil }

func TestDecodedValuesOutliveTheFrame(t *testing.T) {
	type target struct {
		Record  record
		Hoarder hoarder
	}
	payload := []byte(`{"record":{"path":"/a","id":12,"data":{"key":["text"]},"meta":{"a":1},"bytes":"aGk="},"hoarder":"mine"}`)
	var want target
	if err := stdjson.Unmarshal(payload, &want); err != nil {
		t.Fatal(err)
	}
	for _, c := range []*protocol.Codec{newCodec(), newCodec(WithLibrary(stdjson.Marshal, stdjson.Unmarshal))} {
		var got target
		err := codectest.Unmarshal(t, c, payload, &got)
		// Another client's message passes through the library's pooled buffers.
		err = errors.Join(err, c.Unmarshal([]byte(`"`+strings.Repeat("z", len(payload)-2)+`"`), new(string)))
		if err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v, want %+v", got, err, want)
		}
	}
}

func TestBadPayloadsNameTheCause(t *testing.T) {
	for payload, cause := range map[string]string{
		`{"n":"1"}`:  "record.n of type int",
		`{"n":1.25}`: "cannot unmarshal number 1.25",
		`[]`:         "cannot unmarshal array",
		`{"n":1`:     "unexpected end",
		``:           "unexpected end",
	} {
		codectest.WantError(t, codectest.Unmarshal(t, newCodec(), []byte(payload), new(record)), cause)
	}
	codectest.WantError(t, newCodec().Unmarshal([]byte(`{}`), record{}), "non-pointer")
	codectest.WantError(t, newCodec().Unmarshal([]byte(`{}`), nil), "nil")
}

func TestWithLibrary(t *testing.T) {
	refusal := errors.New("refused")
	c := newCodec(WithLibrary(
		func(value any) ([]byte, error) { return stdjson.MarshalIndent(value, "", "") },
		func([]byte, any) error { return refusal },
	))
	if out, err := codectest.Append(t, c, codecs.ID{Text: "1"}, []int{1}); string(out) != "{\"data\":[\n1\n],\"id\":\"1\"}" {
		t.Errorf("got %q, %v", out, err)
	}
	if err := c.Unmarshal([]byte(`1`), new(int)); !errors.Is(err, refusal) {
		t.Errorf("got %v, want the library's error", err)
	}

	defer func() {
		if text, _ := recover().(string); !strings.Contains(text, "WithLibrary") {
			t.Errorf("a nil function panicked with %q", text)
		}
	}()
	WithLibrary(stdjson.Marshal, nil)
}

func TestUnmarshalAllocatesOnlyTheResult(t *testing.T) {
	c, payload, into := newCodec(), []byte(`{"name":"one string","count":1}`), new(item)
	codectest.WantAllocations(t, 1, func() {
		if err := c.Unmarshal(payload, into); err != nil {
			t.Fatal(err)
		}
	})
}

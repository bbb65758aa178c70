package json

import (
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs/internal/codectest"
)

type fields = codectest.Fields

var accepted = map[string]struct {
	frame string
	want  fields
}{
	"clean":              {`{"id":"1","path":"/a","data":{"n":1}}`, fields{ID: "1", Path: "/a", Payload: `{"n":1}`}},
	"any order":          {`{"data":[1],"path":"/a","id":"1"}`, fields{ID: "1", Path: "/a", Payload: `[1]`}},
	"white space":        {"\r\n{ \"id\" :\t\"1\" ,\n\"data\": 2 }\n", fields{ID: "1", Payload: `2`}},
	"key case":           {`{"ID":"1","Path":"/a","DATA":2}`, fields{ID: "1", Path: "/a", Payload: `2`}},
	"escapes":            {`{"\u0069d":"\"","p\u0061th":"\/caf\u00e9\/\ud83d\ude00","d\u0061ta":2}`, fields{ID: `"`, Path: "/café/😀", Payload: `2`}},
	"invalid UTF-8":      {"{\"path\":\"/\xff\",\"data\":2}", fields{Path: "/\ufffd", Payload: `2`}},
	"byte-order mark":    {byteOrderMark + `{"path":"/a"}`, fields{Path: "/a", Payload: `{"path":"/a"}`}},
	"last duplicate":     {`{"id":1,"id":"2","path":"/a","path":null,"data":1,"data":2}`, fields{ID: "2", Payload: `2`}},
	"inner keys":         {`{"meta":{"id":"x","path":"/x"},"data":{"id":"y"}}`, fields{Payload: `{"id":"y"}`}},
	"null fields":        {`{"id":null,"path":null,"data":null}`, fields{Payload: `null`}},
	"fields beside path": {`{"path":"/a","n":1}`, fields{Path: "/a", Payload: `{"path":"/a","n":1}`}},
	"empty object":       {`{}`, fields{Payload: `{}`}},
	"bare null":          {`null`, fields{Payload: `null`}},
	"numeric id":         {`{"id":-1.50e+3,"data":2}`, fields{ID: "-1.50e+3", NumericID: true, Payload: `2`}},
}

func TestDecode(t *testing.T) {
	for name, test := range accepted {
		if got, err := codectest.Decode(t, newCodec(), []byte(test.frame)); err != nil || got != test.want {
			t.Errorf("%s: got %+v, %v, want %+v", name, got, err, test.want)
		}
	}
}

var refused = []struct{ frame, cause, id string }{
	{``, "empty", ""},
	{" \n", "empty", ""},
	{`["1","/a"]`, "must be an object, not an array", ""},
	{`"{}"`, "must be an object, not a string", ""},
	{`hello`, "unexpected 'h' at offset 0", ""},
	{"\x82\xa2id", "unexpected byte 0x82 at offset 0", ""},
	{"\xff\xfe{\x00}\x00", "UTF-16", ""},
	{`{'id':'1'}`, "a key in double quotes", ""},
	{`{"id":true}`, "id must be a string or a number, not a boolean", ""},
	{`{"path":5,"id":"1"}`, "path must be a string, not a number", "1"},
	{`{"id":7,"path":{}}`, "path must be a string, not an object", "7"},
	{`{"id":"1"}{"id":"2"}`, "expected the end of the message", "1"},
	{`{"id":"1",}`, "unexpected '}' at offset 10", "1"},
	{`{"id":"1","data":{"a":[1,2`, "truncated after 26 bytes", "1"},
	{`{"id":"1","data":[1}}`, "',' or ']'", "1"},
	{`{"id":"1","data":NaN}`, "expected a value", "1"},
	{`{"id":"1","data":1.}`, "expected a digit", "1"},
	{`{"id":"1","data":"\x"}`, "an escape", "1"},
	{`{"id":"1","data":"\u12g4"}`, "hexadecimal", "1"},
	{"{\"id\":\"1\",\"data\":\"a\nb\"}", "control characters", "1"},
}

func TestDecodeNamesTheFaultAndKeepsTheID(t *testing.T) {
	for _, test := range refused {
		t.Run(test.frame, func(t *testing.T) {
			got, err := codectest.Decode(t, newCodec(), []byte(test.frame))
			codectest.WantError(t, err, test.cause)
			if got.ID != test.id || got.Path != "" {
				t.Errorf("got %+v, want only the id %q", got, test.id)
			}
		})
	}
}

func TestEveryTruncationIsNamed(t *testing.T) {
	frame := []byte(`{"id":"1","path":"\/a","data":{"a":[true,false,null,-1.5e+3,"\u00e9"], "b":{}}}`)
	for size := 1; size < len(frame); size++ {
		_, err := codectest.Decode(t, newCodec(), frame[:size])
		codectest.WantError(t, err, "truncated")
	}
}

func TestDepthLimit(t *testing.T) {
	for open, end := range map[string]string{"[": "]", `{"a":`: "}"} {
		nested := func(depth int) string { return strings.Repeat(open, depth) + "1" + strings.Repeat(end, depth) }
		checkAgainstStandard(t, []byte(`{"data":`+nested(maxDepth-1)+`}`))
		checkAgainstStandard(t, []byte(`{"data":`+nested(maxDepth)+`}`))

		frame := []byte(`{"data":` + nested(200_000) + `}`)
		codectest.WantProportionate(t, 0, func() {
			_, err := new(library).Decode(frame)
			codectest.WantError(t, err, "nested too deeply")
		})
		codectest.WantError(t, newCodec().Unmarshal(frame, new(any)), "depth")
	}
}

func TestDecodeDoesNotAllocate(t *testing.T) {
	for _, text := range []string{
		string(benchmarkFrame),
		`{ "Data": {"a": ["\n", 1.5, {}]}, "meta": true, "path": "/café", "id": 7 }`,
	} {
		frame := []byte(text)
		codectest.WantAllocations(t, 0, func() {
			if _, err := new(library).Decode(frame); err != nil {
				t.Fatal(err)
			}
		})
	}
}

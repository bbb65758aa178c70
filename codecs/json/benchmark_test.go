package json

import (
	stdjson "encoding/json"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

type item struct {
	Name  string `json:"name"`
	Count int    `json:"count"`
	ID    string `json:"id,omitempty"`
}

// benchmarkFrame is 128 bytes long.
var benchmarkFrame = []byte(`{"id":"100042","path":"/svc42/items/1234","data":{"name":"` + strings.Repeat("x", 53) + `","count":12345}}`)

func must(b *testing.B, err error) {
	if err != nil {
		b.Fatal(err)
	}
}

func BenchmarkDecode(b *testing.B) {
	c := newCodec()
	for b.Loop() {
		_, err := c.Decode(benchmarkFrame)
		must(b, err)
	}
}

// BenchmarkRoundTrip splits an envelope, decodes its payload and encodes a reply.
func BenchmarkRoundTrip(b *testing.B) {
	through := func(c *protocol.Codec) func(*testing.B) {
		return func(b *testing.B) {
			var out []byte
			for b.Loop() {
				envelope, err := c.Decode(benchmarkFrame)
				must(b, err)
				var in item
				must(b, c.Unmarshal(envelope.Payload, &in))
				out, err = c.Append(out[:0], codecs.Header{ID: codecs.ID{Text: "100042"}}, &in)
				must(b, err)
			}
		}
	}
	b.Run("default", through(newCodec()))
	b.Run("WithLibrary", through(newCodec(WithLibrary(stdjson.Marshal, stdjson.Unmarshal))))
	b.Run("encoding-json-alone", func(b *testing.B) {
		for b.Loop() {
			var envelope struct {
				ID   string `json:"id"`
				Path string `json:"path,omitempty"`
				Data item   `json:"data"`
			}
			must(b, stdjson.Unmarshal(benchmarkFrame, &envelope))
			envelope.Path = ""
			_, err := stdjson.Marshal(&envelope)
			must(b, err)
		}
	})
}

// BenchmarkEncode sets the path for flat structs beside the library that it stands in for.
func BenchmarkEncode(b *testing.B) {
	value := &item{Name: strings.Repeat("x", 53), Count: 12345}
	for name, encode := range map[string]func([]byte, any) ([]byte, error){"flat": appendValue, "library": appendAny} {
		b.Run(name, func(b *testing.B) {
			out := make([]byte, 0, 256)
			for b.Loop() {
				_, err := encode(out, value)
				must(b, err)
			}
		})
	}
}

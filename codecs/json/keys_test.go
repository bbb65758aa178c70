package json

import (
	stdjson "encoding/json"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

func TestOutboundKeys(t *testing.T) {
	read := func(frame []byte) (value any) {
		if err := stdjson.Unmarshal(frame, &value); err != nil {
			t.Errorf("%s: %v", frame, err)
		}
		return value
	}
	room, fields := codecs.Header{Room: "a\"\xff", Pos: "1"}, map[string]string{"b": "2", "a": "1"}
	roomText, _ := stdjson.Marshal("a\"\xff") // U+FFFD is escaped only before Go 1.27
	for _, c := range []*protocol.Codec{newCodec(), newCodec(WithLibrary(stdjson.Marshal, stdjson.Unmarshal))} {
		codectest.CheckOutbound(t, c, read, []codectest.Outbound{
			{Want: `'{}'`},
			{Header: codectest.EveryKey, Value: 7, Want: `'{"id":"i","path":"/p","code":"c","room":"r","pos":"1","event":"e","data":7}'`},
			{Header: codecs.Header{ID: codecs.ID{Text: "7", Numeric: true}, Event: "pong"}, Want: `'{"id":7,"event":"pong"}'`},
			{Header: room, Want: `'{"room":` + string(roomText) + `,"pos":"1"}'`},
			{Header: codecs.Header{Room: "r"}, Value: protocol.Named{Path: "/p", Value: "hi"}, Want: `'{"path":"/p","room":"r","data":{"message":"hi"}}'`},
			{Value: protocol.Named{Path: "/outer", Value: protocol.Named{Path: "/inner"}}, Want: `'{"path":"/outer"}'`},
			{Value: codecs.ErrorData{Message: "no"}, Want: `'{"data":{"error":"no"}}'`},
			{Value: codecs.ErrorData{Message: "no", Fields: fields}, Want: `'{"data":{"error":"no","fields":[{"a":"1"},{"b":"2"}]}}'`},
			{Value: codecs.JSONText(` {"a": ["b"]}` + "\n"), Want: `'{"data":{"a": ["b"]}}'`},
			{Value: codecs.JSONText(`1,"id":"forged"`)},
			{Value: codecs.JSONText(nil)},
			{Value: protocol.Named{Path: "/p", Value: make(chan int)}},
		})
	}
	_, err := newCodec().Extend(nil, []byte("plain text"), room)
	codectest.WantError(t, err, "not a JSON envelope")
}

func TestInboundKeys(t *testing.T) {
	codectest.CheckInbound(t, newCodec(), map[string]codectest.Inbound{
		`'{"id":"r:1","path":"/v1/orders"}'`:   {Bare: true},
		`'{ "Path" : "/\u00e9\u003c" }'`:       {Bare: true},
		`'null'`:                               {Bare: true},
		`'{"path":"/a","data":null}'`:          {},
		`'{"path":"/a","room":"b"}'`:           {},
		`'{"data":{"event":"ping"}}'`:          {},
		`'{"id":7,"event":"ping"}'`:            {Event: "ping"},
		`'{"EVENT" : "p\u0069ng"}'`:            {Event: "ping"},
		`'{"e\u0076ent":"ping"}'`:              {Event: "ping"},
		`'{"even\u0054":"ping"}'`:              {Event: "ping"},
		`'{"event":null}'`:                     {},
		`'{"event":5,"event":"cancel"}'`:       {Event: "cancel"},
		`'{"event":"ping","event":5}'`:         {BadEvent: true},
		`'{"path":"/a","event":{"kind":"b"}}'`: {BadEvent: true},
	})
}

func TestBinaryFramesCanBeCheckedForUTF8(t *testing.T) {
	c := newCodec()
	for frame, cause := range map[string]string{
		"{\"data\":\"caf\xe9\"}":            "UTF-8, and byte 0xe9 at offset 12", // cp1252
		"{\"data\":\"\ufffd\xc4\xe3\xba\"}": "UTF-8, and byte 0xc4 at offset 12", // GBK
	} {
		codectest.WantError(t, c.CheckBinary([]byte(frame)), cause)
	}
	if err := c.CheckBinary([]byte("{\"data\":\"café \ufffd\"}")); err != nil {
		t.Error(err)
	}
}

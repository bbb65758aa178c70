package msgpack

import (
	"testing"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

func TestOutboundKeys(t *testing.T) {
	read := func(frame []byte) (value any) {
		if err := msgpack.Unmarshal(frame, &value); err != nil {
			t.Errorf("%q: %v", frame, err)
		}
		return value
	}
	fields := map[string]string{"b": "2", "a": "1"}
	codectest.CheckOutbound(t, format, read, []codectest.Outbound{
		{Want: "80"},
		{
			Header: codectest.EveryKey, Value: 7,
			Want: "87 a2'id' a1'i' a4'path' a2'/p' a4'code' a1'c' a4'room' a1'r' a3'pos' a1'1' a5'event' a1'e' a4'data' 07",
		},
		{Header: codecs.Header{ID: codecs.ID{Text: "7", Numeric: true}, Event: "pong"}, Want: "82 a2'id' 07 a5'event' a4'pong'"},
		{
			Header: codecs.Header{Room: "r"}, Value: protocol.Named{Path: "/p", Value: "hi"},
			Want: "83 a4'path' a2'/p' a4'room' a1'r' a4'data' 81 a7'message' a2'hi'",
		},
		{Value: codecs.ErrorData{Message: "no"}, Want: "81 a4'data' 81 a5'error' a2'no'"},
		{
			Value: codecs.ErrorData{Message: "no", Fields: fields},
			Want:  "81 a4'data' 82 a5'error' a2'no' a6'fields' 92 81 a1'a' a1'1' 81 a1'b' a1'2'",
		},
		{
			Value: codecs.JSONText(`{"b":[1,-1,0.5,18446744073709551615,1e999,null,true],"a":"s"}`),
			Want:  "81 a4'data' 82 a1'a' a1's' a1'b' 97 01 ff cb3fe0000000000000 cfffffffffffffffff cb7ff0000000000000 c0 c3",
		},
		{Value: codecs.JSONText(`1 2`)},
		{Value: protocol.Named{Path: "/p", Value: make(chan int)}},
	})
	_, err := format.Extend(nil, []byte("plain text"), codectest.EveryKey)
	codectest.WantError(t, err, "not a MessagePack envelope")
}

func TestInboundKeys(t *testing.T) {
	codectest.CheckInbound(t, format, map[string]codectest.Inbound{
		"82 a2'id' a1'1' a4'path' a2'/a'":      {Bare: true},
		"92 a1'1' a2'/a'":                      {Bare: true},
		"c0":                                   {Bare: true},
		"81 a4'data' c0":                       {},
		"81 a4'room' a1'b'":                    {},
		"81 a9'elsewhere' 01":                  {},
		"81 a5'event' c0":                      {},
		"81 a5'event' a4'ping'":                {Event: "ping"},
		"81 c405'event' d904'ping'":            {Event: "ping"},
		"82 a4'path' a2'/a' a5'event' 81 0102": {BadEvent: true},
	})
}

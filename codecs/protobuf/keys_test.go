package protobuf

import (
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/internal/codectest"
	"github.com/pollmux/pollmux/internal/protocol"
)

func TestOutboundKeys(t *testing.T) {
	read := func(frame []byte) any {
		var e Envelope
		if err := proto.Unmarshal(frame, &e); err != nil {
			t.Errorf("%q: %v", frame, err)
		}
		return [...]string{e.Id, e.Path, e.Code, e.Event, e.Room, e.Pos, string(e.Data)}
	}
	const everyKey = "0a01'i' 1202'/p' 4201'c' 5201'r' 5a01'1' 4a01'e'"
	if got := read(codectest.Bytes(everyKey)); got != [...]string{"i", "/p", "c", "e", "r", "1", ""} {
		t.Errorf("envelope.proto reads the keys as %q", got)
	}
	codectest.CheckOutbound(t, format, read, []codectest.Outbound{
		{Header: codectest.EveryKey, Want: everyKey},
		{Header: codectest.EveryKey, Value: wrapperspb.Int32(7), Want: everyKey + "1a02 0807"},
		{Header: codecs.Header{Room: "\xff"}, Value: protocol.Named{Path: "/p", Value: wrapperspb.Int32(7)}, Want: "1202'/p' 5203efbfbd 1a02 0807"},
		{Value: protocol.Named{Path: "/p"}, Want: "1202'/p'"},
		{Value: codecs.ErrorData{Message: "no", Fields: map[string]string{"a": "1"}}, Want: "1a0d 0a02'no' fa7f06 0a01'a' 1201'1'"},
		{Value: codecs.JSONText(`{"a":1}`), Want: `1a07'{"a":1}'`},
		{Value: protocol.Named{Path: "/p", Value: "no message"}},
		{Header: codecs.Header{ID: codecs.ID{Text: "\xff"}}},
	})
}

func TestInboundKeys(t *testing.T) {
	codectest.CheckInbound(t, format, map[string]codectest.Inbound{
		"0a01'1' 1202'/a'":           {Bare: true},
		"1a06 4a04'ping'":            {},
		"0a01'1' 4a04'ping' 1a01 00": {Event: "ping"},
		"1a01 00 ca0004'ping'":       {Event: "ping"},
		"1a01 00 4805":               {BadEvent: true},
		"1a01 00 4a01ff":             {BadEvent: true},
		"0a01'1' 4a04'ping'":         {Event: "ping"},
	})
}

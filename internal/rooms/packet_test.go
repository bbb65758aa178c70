package rooms_test

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// header starts a packet from another node. These tests pin the format between
// nodes: a packet that passes here must pass in every later release.
const header = "PMX\x01" + "othernod"

func TestPacketsWritten(t *testing.T) {
	asJSON, packed := jsonLike(protocol.JSON, new(int)), jsonLike(protocol.MessagePack, new(int))
	for name, tc := range map[string]struct {
		codecs   []*protocol.Codec
		value    any
		sections string
	}{
		"string":          {[]*protocol.Codec{asJSON}, "hi", "\x80\x02hi"},
		"bytes":           {nil, []byte("hi"), "\x00\x02hi"},
		"long":            {nil, make([]byte, 300), "\x00\xac\x02" + string(make([]byte, 300))},
		"no codec":        {nil, 7, "\x01\x0a" + `{"data":7}`},
		"nil":             {nil, nil, "\x01\x02{}"},
		"own codec":       {[]*protocol.Codec{jsonLike("x", new(int))}, 7, "\x01\x0a" + `{"data":7}` + "\x40\x0c\x01x" + `{"data":7}`},
		"each codec once": {[]*protocol.Codec{packed, asJSON, refusing}, 7, "\x01\x0a" + `{"data":7}` + "\x02\x0a" + `{"data":7}`},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire(t)
			must(t, newNode(t, w, tc.codecs...).Publish("room", tc.value, nil))
			if got := string(w.packets[0]); got[:4] != header[:4] || got[len(header):] != tc.sections {
				t.Errorf("packet = %q, want sections %q", got, tc.sections)
			}
		})
	}
}

func TestPacketsRead(t *testing.T) {
	for name, tc := range map[string]struct{ packet, raw, packed, logged string }{
		"string":          {packet: header + "\x80\x02hi", raw: "hi", packed: `binary:{"data":"hi"}`},
		"bytes":           {packet: header + "\x00\x02hi", raw: "binary:hi", packed: `binary:{"data":"aGk="}`},
		"unknown section": {packet: header + "\x55\x01?\x80\x00", raw: "", packed: `binary:{"data":""}`},
		"own codec":       {packet: header + "\x01\x02{}\x02\x01x", packed: "binary:x", logged: "without a codec"},
		"by way of JSON": {
			packet: header + "\x01\x24" + `{"data":[18446744073709551615,-1.5]}`,
			packed: `binary:{"data":[18446744073709551615,-1.5]}`, logged: "without a codec",
		},
		"no usable section": {packet: header + "\x03\x01x", logged: "lacks this codec"},
		"broken JSON":       {packet: header + "\x01\x01{", logged: "JSON of another node"},
		"empty":             {logged: "not a pollmux packet"},
		"foreign":           {packet: "hello from another program", logged: "not a pollmux packet"},
		"later version":     {packet: "PMX\x02othernod\x80\x02hi", logged: "version 2"},
		"no length":         {packet: header + "\x80", logged: "cut short"},
		"short codec name":  {packet: header + "\x40\x02\x05x", logged: "cut short"},
		"short":             {packet: header + "\x80\x03hi", logged: "cut short"},
		"huge length":       {packet: header + "\x80" + strings.Repeat("\xff", 9) + "\x01", logged: "cut short"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire(t)
			n := newNode(t, w, refusing)
			raw, packed := n.member(t, "room", nil), n.member(t, "room", jsonLike(protocol.MessagePack, new(int)))
			packet := []byte(tc.packet)
			w.deliver("room", packet)
			clear(packet)
			n.turn()
			if got := strings.Join(raw.messages, "|"); got != tc.raw {
				t.Errorf("the raw member got %q, want %q", got, tc.raw)
			}
			if got := strings.Join(packed.messages, "|"); got != tc.packed {
				t.Errorf("the MessagePack member got %q, want %q", got, tc.packed)
			}
			if got := strings.Join(n.logged, "|"); !strings.Contains(got, tc.logged) || (got == "") != (tc.logged == "") {
				t.Errorf("logged %q, want %q", got, tc.logged)
			}
		})
	}
}

func TestEchoOfOwnPacketIsIgnored(t *testing.T) {
	n := newNode(t, newWire(t))
	c := n.member(t, "room", nil)
	must(t, n.Publish("room", "once", nil))
	c.expect(t, "once")
}

func TestNamedValueKeepsItsPathOnANodeWithOtherCodecs(t *testing.T) {
	from, to := newWire(t), newWire(t)
	sender, receiver := newNode(t, from), newNode(t, to, keyedJSON)
	headers := codecOf(protocol.MessagePack, func(dst []byte, h codecs.Header, v any) ([]byte, error) {
		return fmt.Appendf(dst, "%s %s %T", h.Path, h.Room, v), nil
	})
	raw, asJSON, packed := receiver.member(t, "room", nil), receiver.member(t, "room", keyedJSON), receiver.member(t, "room", headers)
	for _, value := range []any{"hi", 7} {
		must(t, sender.Publish("room", protocol.Named{Path: "/a", Value: value}, nil))
		to.deliver("room", from.packets[len(from.packets)-1])
	}
	raw.expect(t, "hi")
	asJSON.expect(t, `{"path":"/a","room":"room","data":{"message":"hi"}}`, `{"path":"/a","room":"room","data":7}`)
	packed.expect(t, "binary:/a room string", "binary:/a room int")
}

func TestValueWithNoEncodingIsNotSent(t *testing.T) {
	w := newWire(t)
	err := newNode(t, w).Publish("room", make(chan int), nil)
	if err == nil || !strings.Contains(err.Error(), "chan int") || len(w.packets) != 0 {
		t.Errorf("Publish = %v, with %d packets sent", err, len(w.packets))
	}
}

func FuzzPacket(f *testing.F) {
	for _, sections := range []string{"", "\x80\x01\xff", "\x00\x00", "\x01\x01\xff", "\x01\x0e" + `{"data":1e999}`} {
		f.Add([]byte(header + sections))
	}
	f.Fuzz(func(t *testing.T, packet []byte) {
		w := newWire(t)
		n := newNode(t, w)
		members := []*conn{n.member(t, "room", nil), n.member(t, "room", jsonLike(protocol.JSON, new(int)))}
		w.deliver("room", packet)
		n.turn()
		for _, c := range members {
			if len(c.messages) > 1 || len(c.messages) == 0 && len(n.logged) == 0 {
				t.Fatalf("%d messages, and logged %q", len(c.messages), n.logged)
			}
			for _, message := range c.messages {
				if !strings.HasPrefix(message, "binary:") && !utf8.ValidString(message) {
					t.Fatalf("text frame %q", message)
				}
			}
		}
	})
}

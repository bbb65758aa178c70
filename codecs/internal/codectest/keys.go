package codectest

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// EveryKey has all the keys of an outbound envelope.
var EveryKey = codecs.Header{ID: codecs.ID{Text: "i"}, Path: "/p", Code: "c", Event: "e", Room: "r", Pos: "1"}

// Outbound is an envelope to send, and its bytes in the notation of Bytes. An empty
// Want stands for an error.
type Outbound struct {
	Header codecs.Header
	Value  any
	Want   string
}

// CheckOutbound sends each envelope whole, and again with its room and position
// added later, which must give bytes that read the same.
func CheckOutbound(t *testing.T, c *protocol.Codec, read func(frame []byte) any, tests []Outbound) {
	t.Helper()
	const earlier = "earlier output,"
	for _, test := range tests {
		whole, err := c.Append([]byte(earlier), test.Header, test.Value)
		if want := append([]byte(earlier), Bytes(test.Want)...); !bytes.Equal(whole, want) || (err != nil) != (test.Want == "") {
			t.Errorf("%+v, %#v: got %q, %v, want %q", test.Header, test.Value, whole, err, want)
		}
		if err != nil {
			continue
		}
		first, later := test.Header, codecs.Header{Room: test.Header.Room, Pos: test.Header.Pos}
		first.Room, first.Pos = "", ""
		part, err := c.Append(nil, first, test.Value)
		lent := slices.Clone(part)
		extended, extendErr := c.Extend([]byte(earlier), lent, later)
		if err != nil || extendErr != nil || !bytes.Equal(lent, part) || !bytes.HasPrefix(extended, []byte(earlier)) {
			t.Fatalf("%+v, %#v: extended %q, %v to %q, %v", test.Header, test.Value, part, err, extended, extendErr)
		}
		if !reflect.DeepEqual(read(extended[len(earlier):]), read(whole[len(earlier):])) {
			t.Errorf("%+v, %#v: extended to %q, want the contents of %q", test.Header, test.Value, extended, whole)
		}
	}
}

// Inbound is what Decode must say of a frame besides its id, path and payload.
type Inbound struct {
	Event          string
	BadEvent, Bare bool
}

// CheckInbound decodes frames, given in the notation of Bytes. None may be an error.
func CheckInbound(t *testing.T, c *protocol.Codec, tests map[string]Inbound) {
	t.Helper()
	for spelling, want := range tests {
		frame := Bytes(spelling)
		_, err := Decode(t, c, frame)
		e, _ := c.Decode(frame)
		if got := (Inbound{string(e.Event), e.BadEvent, e.Bare}); err != nil || got != want {
			t.Errorf("%s: got %+v, %v, want %+v", spelling, got, err, want)
		}
		if want.Bare && c.MayHaveEvent(frame) {
			t.Errorf("%s may have an event", spelling)
		}
		if !bytes.Contains(frame, []byte(`\`)) {
			WantAllocations(t, 0, func() { _, _ = c.Decode(frame); c.MayHaveEvent(frame) })
		}
	}
}

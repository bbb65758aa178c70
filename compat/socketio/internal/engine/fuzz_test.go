package engine

import (
	"bytes"
	"slices"
	"testing"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

// recorder frames what it receives.
type recorder struct {
	echo
	frames []byte
}

func (r *recorder) Receive(t protocol.Type, message []byte) *protocol.Ending {
	if t == protocol.Text {
		message = append([]byte{PacketMessage}, message...)
	}
	r.frames = frame.Framing{}.AppendFrame(r.frames, t, message)
	return nil
}

func readBody(t *testing.T, body []byte) (frames []byte, _ *protocol.Ending) {
	r := new(recorder)
	r.session.server, r.session.receiver = new(Server), r
	end := (&polling{session: &r.session}).receiveAll(t.Context(), body)
	return r.frames, end
}

// FuzzBody checks that the messages of a POST come back the same from polls.
func FuzzBody(f *testing.F) {
	f.Add([]byte("4hello\x1ebAQIDBA==\x1e3\x1e4"))
	f.Add(append(bytes.Repeat([]byte("4é\x1e"), 40), 'b'))
	f.Add(bytes.Repeat([]byte("4"), 70_000))
	f.Fuzz(func(t *testing.T, body []byte) {
		want, _ := readBody(t, body)
		var b backlog
		for rest, offered := want, false; len(rest) > 0; offered = !offered {
			_, _, next := cutFrame(rest)
			b.add(rest[:len(rest)-len(next)], offered, len(want))
			rest = next
		}
		var got []byte
		for polled := b.take(); len(polled) > 0; polled = b.take() {
			frames, end := readBody(t, polled)
			if end != nil || bytes.Count(polled, []byte{separator}) >= packetsPerPoll || b.offered < 0 || b.offered > len(b.frames) {
				t.Fatalf("polled %q: %+v", polled, end)
			}
			got = append(got, frames...)
		}
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

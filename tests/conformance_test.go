package tests

import (
	"slices"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

const (
	fin, rsv1, rsv2, rsv3 = wstest.Fin, wstest.Rsv1, wstest.Rsv2, wstest.Rsv3
	opText, opBinary      = wstest.OpText, wstest.OpBinary

	conformanceLimit = 100_000
)

// rule is one exchange with a server that echoes.
type rule struct {
	name    string // starts with the section of the RFC
	send    []byte
	want    []frame // compressed replies are inflated first
	code    int     // of the Close frame that follows, or 0 if the connection stays open
	deflate bool
}

func piece(first byte, payload string) frame { return frame{First: first, Payload: payload} }

func answered(name string, send []frame, want ...frame) rule {
	return rule{name: name, send: wstest.Bytes(send...), want: want}
}

func echoed(name string, frames ...frame) rule { return answered(name, frames, frames...) }

// refused checks too that the message before the fault is answered. Nothing
// follows the fault, so the server must act on what it has.
func refused(name string, code int, stream []byte) rule {
	return rule{name: name, send: append(wstest.Bytes(text("before")), stream...), want: []frame{text("before")}, code: code}
}

func refusedFrames(name string, code int, frames ...frame) rule {
	return refused(name, code, wstest.Bytes(frames...))
}

func (r rule) check(t *testing.T, s *wstest.Server, send func(c *client, stream []byte)) {
	var offer []string
	if r.deflate {
		offer = []string{wstest.OfferDeflate}
	}
	c := s.Dial(t, offer...)
	send(c, r.send)
	var got []frame
	for range r.want {
		f := c.Next()
		if r.deflate && f.First&rsv1 != 0 {
			contents, err := f.Inflated()
			if f = piece(f.First&^rsv1, contents); err != nil {
				t.Fatal(err)
			}
		}
		got = append(got, f)
	}
	if !slices.Equal(pongsFirst(got), pongsFirst(r.want)) {
		t.Fatalf("got %v, want %v", got, r.want)
	}
	if r.code == 0 {
		c.Send(closing(1000, ""))
		r.code = 1000
	}
	c.ExpectClose(r.code)
	if s.Name == wstest.Wrapped.Name { // it cannot half-close, and waits for the client
		_ = c.HalfClose()
	}
	c.ExpectEnd()
}

// pongsFirst allows for a pong that passes a message whose handler was held up.
func pongsFirst(frames []frame) []frame {
	const control = 0x8
	return slices.SortedStableFunc(slices.Values(frames), func(a, b frame) int { return int(b.First&control) - int(a.First&control) })
}

func allRules() []rule {
	return slices.Concat(framingRules(), fragmentRules(), controlRules(), closeRules(), textRules(), limitRules(), deflateRules())
}

func TestConformance(t *testing.T) {
	rules := allRules()
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithMaxMessageSize(conformanceLimit), router.WithCompression(), router.WithOrdered())
		for _, r := range rules {
			t.Run(r.name, func(t *testing.T) { r.check(t, s, (*client).SendBytes) })
		}
	})
}

// A round trip of another connection on the one worker follows each byte, so that
// the server reads it before the next is sent.
func TestConformanceOneByteAtATime(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS, router.WithWorkers(1), router.WithMaxMessageSize(conformanceLimit), router.WithCompression())
	metronome := s.Dial(t)
	for _, r := range allRules() {
		t.Run(r.name, func(t *testing.T) {
			r.check(t, s, func(c *client, stream []byte) {
				// A write fails once the server has closed, which the rule's check judges.
				singly := min(len(stream), 40)
				for i := 0; i < singly && c.Write(stream[i:i+1]) == nil; i++ {
					if err := metronome.Write(wstest.Bytes(ping(""))); err != nil || metronome.Match(pong("")) != nil {
						t.Fatal("the other connection failed")
					}
				}
				_ = c.Write(stream[singly:])
			})
		})
	}
}

func TestServerCloseFrame(t *testing.T) {
	cases := []struct {
		status router.Status
		reason string
		want   frame
	}{
		{4001, "not you", closing(4001, "not you")},
		{1000, strings.Repeat("é", 100), closing(1000, strings.Repeat("é", 61))},
		{1000, "a\xffb", closing(1000, "a\ufffdb")},
		{1006, "may not be sent", piece(fin|wstest.OpClose, "")},
		{70000, "", closing(1011, "")},
	}
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t)
		sockets := watchSockets(ws)
		s := wstest.Serve(t, tr, ws)
		for _, test := range cases {
			c := s.Dial(t)
			wstest.Receive(t, "the open hook", sockets).CloseWithStatus(test.status, test.reason)
			c.Expect(test.want)
			c.Send(text("too late"), test.want)
			c.ExpectEnd()
		}
	})
}

// Closing a socket with unread input would reset it, and could take the frame along.
func TestCloseFrameSurvivesInputInFlight(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithMaxMessageSize(1000))
		c := s.Dial(t)
		c.Send(binary(filler(1 << 20)))
		c.ExpectClose(1009)
	})
}

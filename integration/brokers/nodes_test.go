package brokers

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func TestNodesWithDifferentCodecs(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		rawNode := startNode(t, s.Connect(""))
		jsonNode := startNode(t, s.Connect(""), json.Middleware())
		packNode := startNode(t, s.Connect(""), msgpack.Middleware())
		raw, asJSON, packed := rawNode.member("", "room"), jsonNode.member("", "room"), packNode.member("velaros-msgpack", "room")

		must(t, jsonNode.Publish("room", "hi"))
		raw.expect("hi")
		asJSON.expect(`{"data":{"message":"hi"}}`)
		packed.expect(`binary:{"data":{"message":"hi"}}`)
		raw.Leave("room")

		for _, tc := range []struct {
			from  *node
			value any
			want  string
		}{
			{jsonNode, sample, sampleAsJSON},
			{packNode, sample, sampleAsMsgpack},
			{rawNode, sample, sampleAsJSON},
			{jsonNode, json.Error("no"), `{"data":{"error":"no"}}`},
			{packNode, msgpack.Error("no"), `{"data":{"error":"no"}}`},
			{jsonNode, time.Unix(0, 0).UTC(), `{"data":"1970-01-01T00:00:00Z"}`},
			{packNode, []any{-1, 0.5, true, nil}, `{"data":[-1,0.5,true,null]}`},
			{jsonNode, nil, `{}`},
			{packNode, nil, `{}`},
		} {
			must(t, tc.from.Publish("room", tc.value))
			asJSON.expect(tc.want)
			packed.expect("binary:" + tc.want)
		}
	})
}

func TestNodeSubscribesOnlyWhereItHasMembers(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		n := startNode(t, s.Connect(""))
		expect := func(count int) {
			t.Helper()
			servers.Eventually(t, strconv.Itoa(count)+" subscriptions exist", func() bool { return s.Subscriptions() == count })
		}
		must(t, n.Publish("elsewhere", "x"))
		expect(0)
		first, second := n.member("", "shared", "own"), n.member("", "shared", "last")
		expect(3)
		first.conn.Close()
		expect(2)
		second.Leave("shared")
		expect(1)
		go second.conn.ReadMessage() //nolint:errcheck // it only answers the close frame
		n.Stop()
		expect(0)
	})
}

func TestRoutersShareAClientAndPrefixesKeepThemApart(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		shop := s.Connect("shop")
		a, b, other := startNode(t, shop), startNode(t, shop), startNode(t, s.Connect("shop.staging"))
		leaver, stayer, outsider := a.member("", "room"), b.member("", "room"), other.member("", "room")
		leaver.Leave("room")
		must(t, other.Publish("room", "staging"))
		must(t, a.Publish("room", "shop"))
		stayer.expect("shop")
		must(t, startNode(t, s.Connect("shop.staging")).Publish("room", "end"))
		outsider.expect("staging", "end")
	})
}

func TestForeignBytesAreLoggedAndSkipped(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		c := b.member("", "room")
		s.PublishRaw("room", "hello")
		s.PublishRaw("room", "")
		s.PublishRaw("room", "PMX\x01othernod\x80\x07by hand")
		must(t, a.Publish("room", "after"))
		c.expect("by hand", "after")
		if log := b.Logged(); !strings.Contains(log, "not a pollmux packet") {
			t.Errorf("log = %q", log)
		}
	})
}

func TestBrokerDiesAndReturns(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b := startNode(t, s.Connect("")), startNode(t, s.Connect(""))
		near, far := a.member("", "room"), b.member("", "room", "other")
		for range 2 {
			s.Kill()
			if err := a.Publish("room", "during"); err == nil || !strings.Contains(err.Error(), "broker") {
				t.Fatalf("Publish without a broker = %v", err)
			}
			if near.Join("new") == nil || a.Members("new") != 0 {
				t.Fatal("joined a new room without a broker")
			}
			near.expect("during")
			b.awaitUnheard(2)
			must(t, far.Send("still here"))
			far.expect("still here")

			s.Start()
			servers.Eventually(t, "the subscriptions are back", func() bool { return s.Subscriptions() == 3 })
			b.awaitUnheard(0)
			servers.Eventually(t, "publishing works", func() bool { return a.Publish("nobody", "x") == nil })
			must(t, a.Publish("room", "after"))
			must(t, a.Publish("other", "too"))
			near.expect("after")
			// A Publish that failed just as the broker died may still arrive, once.
			if got := far.next(); got == "during" {
				far.expect("after")
			} else if got != "after" {
				t.Fatalf("received %q", got)
			}
			far.expect("too")
		}
		must(t, near.Join("new"))
		must(t, b.Publish("new", "joined"))
		near.expect("joined")
	})
}

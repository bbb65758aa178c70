package brokers

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// eachBroker runs test with two nodes on each broker. With the default broker
// they are one and the same.
func eachBroker(t *testing.T, test func(t *testing.T, a, b *node), codecs ...any) {
	t.Run("process", func(t *testing.T) {
		n := startNode(t, nil, codecs...)
		test(t, n, n)
	})
	servers.Each(t, func(t *testing.T, s servers.Server) {
		test(t, startNode(t, s.Connect(""), codecs...), startNode(t, s.Connect(""), codecs...))
	})
}

func TestPublishAfterJoinArrives(t *testing.T) {
	eachBroker(t, func(t *testing.T, a, b *node) {
		c := b.member("")
		for i := range 200 {
			// Rooms repeat, so a Join often meets the unsubscribing of a Leave.
			room, text := strconv.Itoa(i/4), strconv.Itoa(i)
			must(t, c.Join(room))
			must(t, a.Publish(room, text))
			c.expect(text)
			c.Leave(room)
		}
	})
}

func TestEachPublisherIsSeenOnceAndInOrder(t *testing.T) {
	eachBroker(t, func(t *testing.T, a, b *node) {
		const publishers, each = 4, 200
		members := []*client{a.member("", "0", "1"), a.member("", "0", "1"), b.member("", "0", "1"), b.member("", "1", "0")}
		var publishing sync.WaitGroup
		for p := range publishers {
			publishing.Go(func() {
				for i := range each {
					if err := []*node{a, b}[p%2].Publish(strconv.Itoa(i%2), fmt.Sprint(p, i)); err != nil {
						t.Error(err)
					}
				}
			})
		}
		publishing.Wait()
		for _, c := range members {
			var next [publishers]int
			for range publishers * each {
				message := c.next()
				p := message[0] - '0'
				if message[2:] != strconv.Itoa(next[p]) {
					t.Fatalf("got %q, want number %d of that publisher", message, next[p])
				}
				next[p]++
			}
		}
		must(t, a.Publish("0", "end"))
		for _, c := range members {
			c.expect("end")
		}
	})
}

func TestPublishOthersSkipsOnlyTheSender(t *testing.T) {
	eachBroker(t, func(t *testing.T, a, b *node) {
		sender, near, far := a.member("", "room"), a.member("", "room"), b.member("", "room")
		must(t, sender.PublishOthers("room", []byte{0, 0xff}))
		must(t, a.Publish("room", "all"))
		sender.expect("all")
		near.expect("binary:\x00\xff", "all")
		far.expect("binary:\x00\xff", "all")
	})
}

func TestNamesStayText(t *testing.T) {
	names := []string{
		"", " ", "a", "A", "a ", "a.b", "a.*", "a.>", "*", ">", ".", "a..b", "a b", "a+b", "a%2Eb", "%", "?", "[a]", `\a`,
		"a:b", "{a}", "a\r\nPUB a 0\r\n", "\x00", "\xff", "\xfe", "комната 🙂", strings.Repeat(".", 256),
	}
	eachBroker(t, func(t *testing.T, a, b *node) {
		var members []*client
		for _, name := range names {
			members = append(members, b.member("", name, "everyone"))
		}
		for _, name := range names {
			must(t, a.Publish(name, strconv.Quote(name)))
		}
		must(t, a.Publish("everyone", "end"))
		for i, c := range members {
			c.expect(strconv.Quote(names[i]), "end")
		}
	})
}

func TestLargeMessage(t *testing.T) {
	eachBroker(t, func(t *testing.T, a, b *node) {
		c, large := b.member("", "room"), strings.Repeat("0123456789", 90_000)
		must(t, a.Publish("room", large))
		if got := c.next(); got != large {
			t.Errorf("received %d bytes that differ from the %d sent", len(got), len(large))
		}
	})
}

type tagged struct {
	Text string `json:"j" msgpack:"m"`
	Big  uint64 `json:"n" msgpack:"n"`
}

var sample = tagged{"é", 1<<64 - 1}

const (
	sampleAsJSON    = `{"data":{"j":"é","n":18446744073709551615}}`
	sampleAsMsgpack = `{"data":{"m":"é","n":18446744073709551615}}`
)

func TestEachMemberGetsItsOwnCodec(t *testing.T) {
	eachBroker(t, func(t *testing.T, a, b *node) {
		asJSON, packed := b.member("velaros-json", "room"), b.member("velaros-msgpack", "room")
		must(t, a.Publish("room", sample))
		must(t, a.Publish("room", "hi"))
		asJSON.expect(sampleAsJSON, `{"data":{"message":"hi"}}`)
		packed.expect("binary:"+sampleAsMsgpack, `binary:{"data":{"message":"hi"}}`)

		proto := b.member("velaros-protobuf", "room")
		must(t, a.Publish("room", wrapperspb.Int32(42)))
		proto.expect("binary:\x1a\x02\x08\x2a")
		asJSON.expect(`{"data":{"value":42}}`)
	}, json.Middleware(), msgpack.Middleware(), protobuf.Middleware())
}

package brokers

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func openLink(b *testing.B, conn *natsgo.Conn) broker.Link {
	link := nats.New(conn).Open(func(string, []byte) {})
	b.Cleanup(func() { link.Close() })
	return link
}

// The target is 1.2.
func BenchmarkNATSKeyedAppend(b *testing.B) {
	link := openLink(b, servers.StartNATS(b, natsserver.Options{JetStream: true}).Client()).(broker.KeyedLink)
	keep, packet := broker.Retention{Size: 1000, TTL: time.Hour}, packetOf(strings.Repeat("x", 100))
	var plain, keyed time.Duration
	for i := 0; b.Loop(); i++ {
		key, start := strconv.Itoa(i), time.Now()
		_, plainErr := link.Append(b.Context(), "room", 1, packet, keep)
		middle := time.Now()
		_, keyedErr := link.AppendOnce(b.Context(), "room", key, time.Minute, 1, packet, keep)
		if plain, keyed = plain+middle.Sub(start), keyed+time.Since(middle); plainErr != nil || keyedErr != nil {
			b.Fatal(plainErr, keyedErr)
		}
	}
	b.ReportMetric(keyed.Seconds()/plain.Seconds(), "keyed/plain")
}

// An operation reads 10,000 entries at a round trip of 25 ms, in a router's pages. The target is 5 s.
func BenchmarkNATSCatchUp(b *testing.B) {
	const entries = 10_000
	s := servers.StartNATS(b, natsserver.Options{JetStream: true, Users: []*natsserver.User{natsUser("direct"), natsUser("leader", directGet)}})
	writer := openLink(b, s.Client(natsgo.UserInfo("direct", "test"))).(broker.LogLink)
	keep, proxy := broker.Retention{Size: entries, TTL: time.Hour}, servers.StartProxy(b, s.Running.Addr().String())
	proxy.SetRoundTrip(25 * time.Millisecond)
	add := func(room string) broker.Position {
		at, err := writer.Append(b.Context(), room, 1, packetOf(strings.Repeat("x", 100)), keep)
		if err != nil {
			b.Fatal(err)
		}
		return at
	}
	for _, others := range []int{0, 4} { // entries of other rooms after each, on average
		room := strconv.Itoa(others)
		start := add(room)
		for i := range entries {
			add(room)
			for range i * 7 % (2*others + 1) {
				add("other")
			}
		}
		for _, user := range []string{"direct", "leader"} {
			b.Run(fmt.Sprint(user, "/others=", others), func(b *testing.B) {
				reader := openLink(b, servers.ConnectNATS(b, "nats://"+proxy.Addr(), natsgo.UserInfo(user, "test"))).(broker.PagedLink)
				for b.Loop() {
					for from, read := start, 0; read < entries; {
						ctx, cancel := context.WithTimeout(b.Context(), 5*time.Second)
						page, err := reader.ReadPage(ctx, room, from, 1024, 1<<20, keep)
						if cancel(); len(page.Entries) == 0 {
							b.Fatal(page, err)
						}
						_, from, _, _ = broker.ParseEntry(page.Entries[len(page.Entries)-1])
						read += len(page.Entries)
					}
				}
			})
		}
	}
}

package brokers

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/tools/need"
)

// natsUser has the rights that docs/brokers.md lists, less some.
func natsUser(name string, without ...string) *natsserver.User {
	publish := []string{"pollmux.*", "pollmux-log.*", "$JS.API.STREAM.*.pollmux-log", "$JS.API.STREAM.MSG.GET.pollmux-log", directGet}
	allow := func(subjects ...string) *natsserver.SubjectPermission {
		return &natsserver.SubjectPermission{Allow: slices.DeleteFunc(subjects, func(s string) bool { return slices.Contains(without, s) })}
	}
	return &natsserver.User{Username: name, Password: "test",
		Permissions: &natsserver.Permissions{Publish: allow(publish...), Subscribe: allow("pollmux.*", "_INBOX.>")}}
}

const directGet = "$JS.API.DIRECT.GET.pollmux-log"

// distantLog is a writer beside the server, and a reader behind a proxy.
type distantLog struct {
	writer, reader *logProbe
	conn, far      *natsgo.Conn // the writer's and the reader's
	proxy          *servers.Proxy
}

// eachWayToRead runs test with direct gets, and with only the rights that ad9adb6 asked for.
func eachWayToRead(t *testing.T, size int, test func(*testing.T, distantLog)) {
	t.Parallel()
	for _, user := range []string{"direct", "leader"} {
		t.Run(user, func(t *testing.T) {
			t.Parallel()
			s := servers.StartNATS(t, natsserver.Options{JetStream: true, Users: []*natsserver.User{natsUser("direct"), natsUser("leader", directGet)}})
			d := distantLog{conn: s.Client(natsgo.UserInfo("direct", "test")), proxy: servers.StartProxy(t, s.Running.Addr().String())}
			d.writer = openLog(t, nats.New(d.conn), size)
			d.far = servers.ConnectNATS(t, "nats://"+d.proxy.Addr(), natsgo.UserInfo(user, "test"))
			d.reader = openLog(t, nats.New(d.far), size)
			d.writer.ctx, d.reader.ctx = t.Context(), t.Context()
			d.writer.keep.TTL, d.reader.keep.TTL = time.Hour, time.Hour
			test(t, d)
			if told := strings.Contains(d.reader.reported(), directGet); told != (user == "leader" && servers.NATSHasBatches()) {
				t.Errorf("reported %q", d.reader.reported())
			}
		})
	}
}

// store adds an entry without waiting for the stream.
func (d distantLog) store(room, text string) {
	header := natsgo.Header{"Pollmux-Version": {"1"}, "Pollmux-Tag": {"7"}}
	must(d.writer.t, d.conn.PublishMsg(&natsgo.Msg{Subject: "pollmux-log." + room, Header: header, Data: packetOf(text)}))
}

// settle waits until all is stored.
func (d distantLog) settle() { d.writer.add("settled", "x") }

func (p *logProbe) readPage(room string, from broker.Position, limit, maxBytes int) (texts []string, last broker.Position, page broker.Page) {
	p.t.Helper()
	// Without a deadline, no page is cut for lack of time.
	page, err := p.Link.(broker.PagedLink).ReadPage(p.t.Context(), room, from, limit, maxBytes, p.keep)
	must(p.t, err)
	for _, entry := range page.Entries {
		packet, at, previous, ok := broker.ParseEntry(entry)
		if !ok || from != newest && previous != from {
			p.t.Fatalf("entry %.80q does not follow %v", entry, from)
		}
		texts, from = append(texts, textOf(packet)), at
	}
	return texts, from, page
}

// catchUp reads as a router does.
func (p *logProbe) catchUp(room string, from broker.Position) (texts []string) {
	p.t.Helper()
	for {
		more, last, page := p.readPage(room, from, 1024, 1<<20)
		if texts, from = append(texts, more...), last; !page.Found || last == page.Head {
			return texts
		}
	}
}

func TestNATSPagesMatchWhatWasStored(t *testing.T) {
	eachWayToRead(t, 150, func(t *testing.T, d distantLog) {
		for seed := range uint64(4) {
			random, room := rand.New(rand.NewPCG(seed, 0)), fmt.Sprint("room", seed)
			d.writer.read(room, newest, 0)
			var all []string
			for range 1 + random.IntN(6) { // stretches of one density and size
				others, padding := []int{0, 0, 1, 10}[random.IntN(4)], []int{0, 0, 100, 10_000}[random.IntN(4)]
				for range 1 + random.IntN(60) {
					all = append(all, fmt.Sprint(len(all), strings.Repeat(".", padding)))
					d.store(room, all[len(all)-1])
					for range random.IntN(others + 1) {
						d.store("other", "x")
					}
				}
				for range random.IntN(2) * 500 {
					d.store("other", "x")
				}
				d.settle()
			}
			all = all[max(len(all)-150, 0):]
			whole := d.reader.expectRead(room, newest, math.MaxInt, all...)
			for range 5 {
				limit, maxBytes := 1+random.IntN(160), []int{1, 5000, 200_000, 1 << 30}[random.IntN(4)]
				fitting := func(texts []string) (count int) {
					for bytes := 0; count < min(limit, len(texts)) && bytes < maxBytes; count++ {
						bytes += len(packetOf(texts[count]))
					}
					return count
				}
				backwards := slices.Clone(all)
				slices.Reverse(backwards)
				for from, want := range map[broker.Position][]string{whole.start: all[:fitting(all)], newest: all[len(all)-fitting(backwards):]} {
					got, _, page := d.reader.readPage(room, from, limit, maxBytes)
					if !slices.Equal(got, want) || page.Cut != (len(want) < min(limit, len(all))) {
						t.Fatalf("seed %d, from %v, %d entries, %d bytes: cut %v, %.3q; want %.3q", seed, from, limit, maxBytes, page.Cut, got, want)
					}
				}
			}
		}
	})
}

func TestNATSReadsWithFewRequestsOrManyAtOnce(t *testing.T) {
	eachWayToRead(t, 1000, func(t *testing.T, d distantLog) {
		burst, mixed := d.reader.read("burst", newest, 0).head, d.reader.read("mixed", newest, 0).head
		others := func(count int) {
			for range count {
				d.store("other", "x")
			}
		}
		others(2000)
		for _, text := range numbers(0, 300) {
			d.store("burst", text)
		}
		for i, text := range numbers(0, 300) {
			d.store("mixed", text)
			others(i * 7 % 10)
		}
		d.store("burst", "300")
		d.settle()

		d.proxy.SetRoundTrip(25 * time.Millisecond)
		for _, read := range []struct {
			room string
			from broker.Position
		}{{"burst", burst}, {"burst", newest}, {"mixed", mixed}, {"mixed", newest}} {
			before, atOnce := d.far.Stats(), 0
			done := make(chan int, 1)
			go func() {
				entries, _, _, _ := d.reader.log.Read(t.Context(), read.room, read.from, 300, d.reader.keep)
				done <- len(entries)
			}()
			requests := 0
			for ; len(done) == 0; time.Sleep(time.Millisecond) {
				now := d.far.Stats()
				requests = int(now.OutMsgs - before.OutMsgs)
				atOnce = max(atOnce, requests-int(now.InMsgs-before.InMsgs))
			}
			if entries := <-done; entries != 300 || requests > 30 && atOnce < 16 {
				t.Errorf("%v: %d entries with %d requests, at most %d at once", read, entries, requests, atOnce)
			}
		}
	})
}

func TestNATSReadsLittleMoreThanItReturns(t *testing.T) {
	eachWayToRead(t, 80, func(t *testing.T, d distantLog) {
		gone := d.writer.add("room", "trimmed")[0]
		from := d.writer.add("room", "start")[0]
		large := slices.Repeat([]string{strings.Repeat("x", 200_000)}, 80)
		d.writer.add("room", large...)
		if got := d.reader.catchUp("room", from); !slices.Equal(got, large) || d.proxy.Received() > 43e6 {
			t.Errorf("%d entries took %d bytes", len(got), d.proxy.Received())
		}
		before := d.proxy.Received()
		if d.reader.expectGone("room", gone); d.proxy.Received()-before > 2e6 {
			t.Errorf("a position that is too old took %d bytes", d.proxy.Received()-before)
		}
	})
}

func TestNATSPageKeepsWhatCameInTime(t *testing.T) {
	eachWayToRead(t, 1000, func(t *testing.T, d distantLog) {
		from := d.reader.read("room", newest, 0).head
		for range 1000 {
			d.store("room", strings.Repeat("x", 10_000))
		}
		d.settle()
		d.proxy.SetRate(500_000)
		for _, from := range []broker.Position{from, newest} {
			ctx, cancel := context.WithTimeout(d.reader.ctx, 5*time.Second)
			page, err := d.reader.Link.(broker.PagedLink).ReadPage(ctx, "room", from, 1000, math.MaxInt, d.reader.keep)
			if cancel(); err != nil || !page.Cut || len(page.Entries) == 0 {
				t.Errorf("from %v: %d entries, cut %v, %v", from, len(page.Entries), page.Cut, err)
			}
		}
	})
}

func TestNATSStartIsTheFirstMark(t *testing.T) {
	eachWayToRead(t, 3, func(t *testing.T, d distantLog) {
		start := func() broker.Position {
			at, err := d.reader.Link.(broker.PagedLink).Start(d.reader.ctx, "room", d.reader.keep)
			must(t, err)
			return at
		}
		first := start()
		d.writer.add("room", "a", "", "b")
		if d.reader.expectRead("room", first, 5, "a", "", "b"); first == newest || start() != first {
			t.Errorf("the start is %v, and then %v", first, start())
		}
		for _, text := range []string{"c", "d"} { // the second leaves a later mark as the oldest
			if d.writer.add("room", text); start() != newest {
				t.Errorf("a trimmed log starts at %v", start())
			}
		}
	})
}

func TestNATSReplicasAnswerNoOlderThanTheLeader(t *testing.T) {
	t.Parallel()
	cluster := servers.StartNATSCluster(t)
	writer := openLog(t, cluster[0].Connect(""), 20)
	var readers []*logProbe
	for _, s := range cluster {
		readers = append(readers, openLog(t, s.Connect(""), 20))
	}
	previous := writer.add("room", "start")[0]
	if start, err := writer.Link.(broker.PagedLink).Start(writer.ctx, "room", writer.keep); err != nil || start.Seq != previous.Seq-1 {
		t.Errorf("the log starts at %v, %v", start, err)
	}
	for i, text := range numbers(0, 150) {
		at := writer.add("room", text)[0]
		if got := readers[i%3].expectRead("room", previous, 5, text); got.head != at {
			t.Fatalf("the head is %v after an append at %v", got.head, at)
		}
		previous = at
	}
}

// All at once, the replies would take several times as long as a read may.
func TestNATSReadsOfManyRoomsDoNotCrowdEachOtherOut(t *testing.T) {
	if need.UnderRace() {
		t.Skip("the race detector makes even one read take too long")
	}
	eachWayToRead(t, 10, func(t *testing.T, d distantLog) {
		const rooms, size = 60, 20_000
		d.settle() // makes the stream
		for room := range rooms {
			d.store(fmt.Sprint(room), strings.Repeat("x", size))
		}
		d.settle()
		d.reader.read("settled", newest, 0)
		d.proxy.SetRate(1 << 20)
		before := d.proxy.Received()
		var reading sync.WaitGroup
		for room := range rooms {
			reading.Go(func() {
				for d.proxy.Received()-before < 5*rooms*size {
					ctx, cancel := context.WithTimeout(t.Context(), 400*time.Millisecond)
					_, err := d.reader.Link.(broker.PagedLink).ReadPage(ctx, fmt.Sprint(room), newest, 0, 1<<20, d.reader.keep)
					if cancel(); !errors.Is(err, context.DeadlineExceeded) {
						if err != nil {
							t.Error(err)
						}
						return
					}
				}
				t.Errorf("room %d is not read after five times the bytes of all rooms", room)
			})
		}
		reading.Wait()
		if read := d.proxy.Received() - before; read < rooms*size {
			t.Errorf("only %d bytes were read, so the connection was never crowded", read)
		}
	})
}

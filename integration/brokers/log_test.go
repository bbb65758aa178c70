package brokers

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// logProbe uses a broker.LogLink directly. Its packets each hold one string.
type logProbe struct {
	*probe
	log  broker.LogLink
	keep broker.Retention
}

func openLog(t *testing.T, b broker.Broker, size int) *logProbe {
	p := openProbe(t, b)
	return &logProbe{p, p.Link.(broker.LogLink), broker.Retention{Size: size, TTL: time.Minute}}
}

// page is the result of a Read. A mark's text is empty.
type page struct {
	texts       []string
	start, head broker.Position // start is the predecessor of the first entry
	found       bool
}

func (p *logProbe) add(room string, texts ...string) (positions []broker.Position) {
	p.t.Helper()
	for _, text := range texts {
		tag := math.MaxUint64 - uint64(len(positions)) // more bits than a Lua number has
		at, err := p.log.Append(p.ctx, room, tag, packetOf(text), p.keep)
		must(p.t, err)
		if at.Tag != tag {
			p.t.Fatalf("appended at %v, want tag %d", at, tag)
		}
		positions = append(positions, at)
	}
	return positions
}

// read also checks that each entry names the one before it.
func (p *logProbe) read(room string, from broker.Position, limit int) (got page) {
	p.t.Helper()
	entries, head, found, err := p.log.Read(p.ctx, room, from, limit, p.keep)
	must(p.t, err)
	got.head, got.found = head, found
	for i, entry := range entries {
		packet, at, previous, ok := broker.ParseEntry(entry)
		if i == 0 {
			got.start = previous
		}
		if !ok || previous.Tag == 0 || from != (broker.Position{}) && previous != from {
			p.t.Fatalf("entry %.80q does not follow %v", entry, from)
		}
		got.texts, from = append(got.texts, textOf(packet)), at
	}
	return got
}

func (p *logProbe) expectRead(room string, from broker.Position, limit int, want ...string) page {
	p.t.Helper()
	got := p.read(room, from, limit)
	if !got.found || !slices.Equal(got.texts, want) {
		p.t.Fatalf("read %d from %v: found %v, %.80q; want %.80q", limit, from, got.found, got.texts, want)
	}
	return got
}

func (p *logProbe) expectGone(room string, from broker.Position) {
	p.t.Helper()
	if got := p.read(room, from, 10); got.found || got.texts != nil || got.head.Seq == 0 {
		p.t.Fatalf("read from %v = %+v, want only a head", from, got)
	}
}

func numbers(from, to int) (texts []string) {
	for i := from; i < to; i++ {
		texts = append(texts, strconv.Itoa(i))
	}
	return texts
}

var newest broker.Position

func TestLogKeepsItsNewestEntries(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 50)
		mark := p.expectRead("room", newest, 10).head
		if again := p.expectRead("room", mark, 10).head; mark.Tag == 0 || again != mark {
			t.Fatalf("the head of an empty log is %v, and then %v", mark, again)
		}
		var at []broker.Position
		for _, text := range numbers(0, 50) {
			at = append(at, p.add("room", text)...)
			p.add("other", "x", "y")
		}
		p.expectRead("room", mark, math.MaxInt, numbers(0, 50)...)
		p.expectRead("room", newest, math.MaxInt, numbers(0, 50)...)
		p.expectRead("room", newest, 0)
		p.expectRead("room", at[3], 0)
		if got := p.expectRead("room", newest, 2, "48", "49"); got.start != at[47] || got.head != at[49] {
			t.Errorf("got %+v, want the entries from %v to %v", got, at[47], at[49])
		}
		if got := p.expectRead("room", at[3], 20, numbers(4, 24)...); got.head != at[49] {
			t.Errorf("the head is %v, want %v", got.head, at[49])
		}

		p.add("room", "50", "51")
		p.expectRead("room", at[1], 100, numbers(2, 52)...)
		for _, from := range []broker.Position{
			mark, at[0], {Seq: at[9].Seq, Tag: 1}, {Seq: at[9].Seq}, {Tag: 1}, {Seq: math.MaxUint64, Tag: math.MaxUint64},
			p.read("other", newest, 0).head,
		} {
			p.expectGone("room", from)
		}
	})
}

func TestEntriesArriveLive(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect("shop.eu/1"), 5)
		for _, room := range []string{"", "a.*", "{a} b", "комната"} {
			previous := p.read(room, newest, 0).head
			must(t, p.Subscribe(p.ctx, room))
			for _, text := range []string{"\x00\xff", strings.Repeat("large", 180_000), ""} {
				at := p.add(room, text)[0]
				packet, gotAt, gotPrevious, _ := broker.ParseEntry([]byte(strings.TrimPrefix(p.next(), room+"=")))
				if gotPrevious.Tag == 0 {
					gotPrevious.Tag = previous.Tag
				}
				if textOf(packet) != text || gotAt != at || gotPrevious != previous {
					t.Fatalf("room %q got %.20q at %v after %v, want %v after %v", room, packet, gotAt, gotPrevious, at, previous)
				}
				p.expectRead(room, previous, 5, text)
				previous = at
			}
		}
	})
}

func TestPlainMembersGetEntries(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		c := startNode(t, s.Connect("")).member("", "room")
		openLog(t, s.Connect(""), 5).add("room", "one", "two")
		c.expect("one", "two")
	})
}

func TestDeletedLogStartsAnew(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 5)
		destroyers := []func(){func() { s.DeleteLog("room") }}
		switch s := s.(type) {
		case *servers.NATS:
			destroyers = append(destroyers, func() {
				_, err := s.Client().Request("$JS.API.STREAM.DELETE.pollmux-log", nil, servers.Patience)
				must(t, err)
			})
		case *servers.Redis:
			destroyers = append(destroyers,
				func() { s.Do("xtrim", "pollmux-log:room", "maxlen", 0) },
				func() { s.Do("flushall"); s.Do("script", "flush") },
				func() {
					for _, entry := range s.Admin.XRevRangeN(t.Context(), "pollmux-log:room", "+", "-", 2).Val() {
						s.Do("xdel", "pollmux-log:room", entry.ID)
					}
				})
		}
		for _, destroy := range destroyers {
			old := p.add("room", "a", "b", "c")
			destroy()
			p = openLog(t, s.Connect(""), 5) // one that had seen the lost entries might add a gap
			p.add("room", "new")
			p.expectGone("room", old[2])
			p.expectRead("room", newest, 5, "new")
		}
	})
}

func TestReadingKeepsALogAliveAndSilenceEndsIt(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 50)
		p.keep.TTL = time.Second
		unread, head := p.add("unread", "x")[0], p.add("read", "x")[0]
		for start := time.Now(); time.Since(start) < 4*p.keep.TTL; time.Sleep(p.keep.TTL / 20) {
			got := p.read("read", head, 50)
			if !got.found {
				t.Fatalf("the head was gone after %v", time.Since(start))
			}
			head = got.head
		}
		p.expectGone("unread", unread)
	})
}

func TestReadsHaveNoHolesWhileTheLogIsTrimmed(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		writer, reader := openLog(t, s.Connect(""), 40), openLog(t, s.Connect(""), 40)
		writer.add("room", "0")
		var writing sync.WaitGroup
		defer writing.Wait()
		writing.Go(func() {
			for _, text := range numbers(1, 1000) {
				if _, err := writer.log.Append(writer.ctx, "room", 1, packetOf(text), writer.keep); err != nil {
					t.Error(err)
					return
				}
			}
		})
		for last := ""; last != "999"; {
			first := reader.read("room", newest, 40)
			for _, got := range []page{first, reader.read("room", first.start, 40)} {
				if len(got.texts) > 0 {
					n, _ := strconv.Atoi(got.texts[0])
					if !slices.Equal(got.texts, numbers(n, n+len(got.texts))) || got.start.Seq != uint64(n+1) {
						t.Fatalf("read %q after %v", got.texts, got.start)
					}
					last = got.texts[len(got.texts)-1]
				}
			}
		}
	})
}

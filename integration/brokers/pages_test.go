package brokers

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

func TestPagesAreUnbrokenAndSayWhenTheyAreCut(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		const count = 60
		p, random := openLog(t, s.Connect(""), 100), rand.New(rand.NewPCG(1, 2))
		link := p.Link.(broker.PagedLink)
		start, err := link.Start(p.ctx, "room", p.keep)
		must(t, err)
		at := []broker.Position{start}
		for range count {
			at = append(at, p.add("room", strings.Repeat("x", 1+random.IntN(1<<random.IntN(15))))...)
		}
		for range 200 {
			first, limit, maxBytes := random.IntN(count+1), random.IntN(count+10), 1+random.IntN(1<<random.IntN(19))
			from, available := at[first], count-first
			if random.IntN(2) == 0 {
				from, available = newest, count
			}
			page, err := link.ReadPage(p.ctx, "room", from, limit, maxBytes, p.keep)
			must(t, err)
			if from == newest {
				first = count - len(page.Entries)
			}
			wanted := min(limit, available)
			if got := len(page.Entries); !page.Found || page.Head != at[count] || got > wanted || got < min(wanted, 1) || got < wanted && !page.Cut {
				t.Fatalf("%d entries or %d bytes from %v: got %d of %d, cut %v", limit, maxBytes, from, got, wanted, page.Cut)
			}
			for i, entry := range page.Entries {
				if _, position, previous, _ := broker.ParseEntry(entry); previous != at[first+i] || position != at[first+i+1] {
					t.Fatalf("entry %d from %v is at %v after %v", i, from, position, previous)
				}
			}
		}
	})
}

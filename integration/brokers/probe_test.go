package brokers

import (
	"context"
	"encoding/binary"
	"strings"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// probe uses a broker.Link directly, for what is particular to one service.
type probe struct {
	broker.MonitoredLink
	Link     broker.Link
	t        *testing.T
	ctx      context.Context
	received chan string
	// held stops delivery while it is locked.
	held sync.Mutex

	mu      sync.Mutex
	reports strings.Builder
}

func openProbe(t *testing.T, b broker.Broker) *probe {
	ctx, cancel := context.WithTimeout(t.Context(), 2*servers.Patience)
	p := &probe{t: t, ctx: ctx, received: make(chan string, 4096)}
	p.Link = b.Open(func(room string, packet []byte) {
		p.held.Lock()
		defer p.held.Unlock()
		p.received <- room + "=" + string(packet)
	})
	p.MonitoredLink = p.Link.(broker.MonitoredLink)
	p.OnFailure(func(err error) {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.reports.WriteString(err.Error() + "\n")
	})
	t.Cleanup(func() {
		cancel()
		must(t, p.Close())
	})
	return p
}

func (p *probe) reported() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.reports.String()
}

func (p *probe) next() string {
	p.t.Helper()
	select {
	case got := <-p.received:
		return got
	case <-p.ctx.Done():
		p.t.Fatal("nothing arrived")
		return ""
	}
}

func (p *probe) expect(want string) {
	p.t.Helper()
	if got := p.next(); got != want {
		p.t.Fatalf("received %.80q, want %q", got, want)
	}
}

// roundTrip subscribes to room, publishes there, and expects that packet next.
func (p *probe) roundTrip(room string) {
	p.t.Helper()
	must(p.t, p.Subscribe(p.ctx, room))
	must(p.t, p.Publish(p.ctx, room, []byte("x")))
	p.expect(room + "=x")
}

const stringPacket = "PMX\x01somenode\x80"

// packetOf returns a packet that holds a string, or nil for a mark.
func packetOf(text string) []byte {
	if text == "" {
		return nil
	}
	return append(binary.AppendUvarint([]byte(stringPacket), uint64(len(text))), text...)
}

func textOf(packet []byte) string {
	if packet == nil {
		return ""
	}
	_, width := binary.Uvarint(packet[len(stringPacket):])
	return string(packet[len(stringPacket)+width:])
}

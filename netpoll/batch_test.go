package netpoll_test

import (
	"net"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/netpoll"
)

// writeTogether stalls the worker while each client writes its text, so that the
// worker then finds them all ready.
func (f fixture) writeTogether(clients []net.Conn, text func(i int) string) {
	stalled, noteStalled := newEvent()
	resumed, resume := newEvent()
	defer resume()
	gate, _ := f.connect(func(t *netpoll.Turn) {
		if len(t.Data()) > 0 {
			t.Consume(len(t.Data()))
			noteStalled()
			<-resumed
		}
	}, nil)
	f.write(gate, "stall")
	f.await("the worker to stall", stalled)
	for i, client := range clients {
		f.write(client, text(i))
	}
}

func (f fixture) connectMany(n int, handler netpoll.HandlerFunc) (clients []net.Conn, conns []*netpoll.Conn) {
	for range n {
		client, conn := f.connect(handler, nil)
		clients, conns = append(clients, client), append(conns, conn)
	}
	return clients, conns
}

func TestConnectionsReadyTogetherKeepTheirBytesApart(t *testing.T) {
	sizes := []int{1, 100, 3000, 7, 20_000, 128}
	text := func(i int) string { return strings.Repeat(string(rune('!'+i)), sizes[i%len(sizes)]) }
	const copies = 5 // the replies overflow the worker's output buffer
	onEachTransport(t, func(f fixture) {
		clients, _ := f.connectMany(80, func(t *netpoll.Turn) {
			data := t.Data()
			t.Consume(len(data))
			_ = append(data, "\x00\x00\x00"...)
			for range copies {
				_ = t.Conn().Send(nil, data)
			}
		})
		f.writeTogether(clients, text)
		for i, client := range clients {
			f.expect(client, strings.Repeat(text(i), copies))
		}
	})
}

func TestBlockedHandlersHoldBackNoReplyOfOthers(t *testing.T) {
	text := func(i int) string { return []string{"a", "c", "b", "d"}[i%4] }
	onEachTransport(t, func(f fixture) {
		released, release := newEvent()
		defer release()
		clients, _ := f.connectMany(12, func(t *netpoll.Turn) {
			conn, data := t.Conn(), t.Data()
			if len(data) == 0 {
				return
			}
			t.Consume(len(data))
			lease := t.Lend()
			defer lease.Return()
			if _ = conn.Send(nil, data); data[0] == 'b' {
				<-released
				_ = conn.Send(nil, data)
			}
		})
		f.writeTogether(clients, text)
		for i, client := range clients {
			f.expect(client, text(i))
		}
		f.writeTogether(clients, func(int) string { return "e" }) // must not overwrite a b
		for _, client := range clients {
			f.expect(client, "e")
		}
		release()
		for i, client := range clients {
			if text(i) == "b" {
				f.expect(client, "b")
			}
		}
	})
}

// A recipient may be served already, being served, or still to be served.
func TestSendsAmongConnectionsReadyTogetherKeepTheirOrder(t *testing.T) {
	const count = 10
	label := func(recipient int) []byte { return []byte{byte('0' + recipient)} }
	onEachTransport(t, func(f fixture) {
		recipients := make(chan []*netpoll.Conn, 1)
		var all []*netpoll.Conn
		var order []byte
		finished, finish := newEvent()
		clients, conns := f.connectMany(count, func(t *netpoll.Turn) {
			data := t.Data()
			if len(data) == 0 {
				return
			}
			if t.Consume(len(data)); all == nil {
				all = <-recipients
			}
			order = append(order, data...)
			for i, conn := range all {
				_ = conn.Send(data, label(i))
			}
			if len(order) == count {
				finish()
			}
		})
		recipients <- conns
		f.writeTogether(clients, func(i int) string { return string(rune('a' + i)) })
		f.await("every handler to run", finished)
		for i, client := range clients {
			var want []byte
			for _, letter := range order {
				want = append(append(want, letter), label(i)...)
			}
			f.expect(client, string(want))
		}
	})
}

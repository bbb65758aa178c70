package netpoll_test

import (
	"bytes"
	"io"
	"net"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/netpoll"
)

// keepBusy has the worker hand its loop over without rest, so that on one core
// other goroutines run when it makes way. pause returns after some dozen hand-overs.
func (f fixture) keepBusy() (pause func()) {
	handOvers := make(chan struct{}, 1)
	calls := 0
	f.connect(func(t *netpoll.Turn) {
		if t.Closed() {
			return
		}
		t.Conn().Wake()
		// The loop's next goroutine calls this again, and must finish the turn.
		if calls++; calls%2 == 1 {
			lease := t.Lend()
			lease.HandOver(false)
			lease.Return()
		} else if calls%100 == 0 && len(handOvers) == 0 {
			handOvers <- struct{}{}
		}
	}, nil)
	return func() {
		<-handOvers
		<-handOvers
	}
}

// There are more connections, and larger sends, than a loop gathers meanwhile.
func TestSendsWhileTheLoopMakesWayArriveInOrderAndBeforeTheClose(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	rounds := [][]int{{1}, {100, 3}, {5, 9000, 5}, {8000, 8000, 8000, 8000, 8000, 8000, 8000, 8000, 8000}, {70_000, 2}, {40}}
	piece := func(conn, round, index int) []byte {
		return bytes.Repeat([]byte{byte(conn), byte(round), byte(index)}, rounds[round][index])[:rounds[round][index]]
	}
	onEachTransport(t, func(f fixture) {
		clients, conns := make([]net.Conn, 80), make([]*netpoll.Conn, 80)
		for i := range conns {
			// No timeout may finish a close that the loop has forgotten.
			clients[i], conns[i] = f.connect(func(*netpoll.Turn) {}, &netpoll.Config{WriteTimeout: time.Hour, Linger: 100 * time.Millisecond, Tick: 50 * time.Millisecond})
		}
		pause := f.keepBusy()
		want := make([][]byte, len(conns))
		for round := range rounds {
			pause()
			for i, conn := range conns {
				for index := range rounds[round] {
					data := piece(i, round, index)
					if index == 1 {
						f.must(conn.Offer(data))
					} else {
						f.must(conn.Send(data[:1], data[1:]))
					}
					want[i] = append(want[i], data...)
					clear(data) // the connection must have its own copy
				}
			}
		}
		for i, conn := range conns {
			pause()
			f.must(conn.Send(nil, []byte("bye")))
			want[i] = append(want[i], "bye"...)
			if i%2 == 0 || f.transport == "wrapped" { // a wrapper cannot half-close
				conn.Close()
			} else {
				conn.CloseWrite([]byte("!"))
				want[i] = append(want[i], '!')
			}
		}
		var reading sync.WaitGroup
		for i, client := range clients {
			reading.Go(func() {
				if got, err := io.ReadAll(client); err != nil || !bytes.Equal(got, want[i]) {
					f.Errorf("connection %d: read %d bytes, %v; want %d others", i, len(got), err, len(want[i]))
				}
			})
		}
		reading.Wait()
	})
}

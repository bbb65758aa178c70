package client_test

import (
	"bytes"
	"net"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// network stands between clients and a server, and fails on request.
type network struct {
	address    string
	pace       atomic.Int64 // a time.Duration that each 4 KiB takes
	hushed     atomic.Bool  // new connections are silent too, until a client opens a new session over HTTP
	losesPongs atomic.Bool  // the first pong envelope

	mu     sync.Mutex // guards the fields below
	isDown bool
	wires  []*wire
}

var pongEnvelope = regexp.MustCompile(`\{[^{}]*"event":"pong"[^{}]*\}`)

// wire is one relayed connection.
type wire struct {
	client, server net.Conn
	silent         atomic.Bool
}

func newNetwork(t *testing.T, target string) *network {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	n := &network{address: listener.Addr().String()}
	t.Cleanup(func() {
		listener.Close()
		n.down()
	})
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			n.connect(conn, target)
		}
	}()
	return n
}

func (n *network) connect(client net.Conn, target string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isDown {
		client.Close()
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		client.Close()
		return
	}
	w := &wire{client: client, server: server}
	n.wires = append(n.wires, w)
	go n.relay(w, client, server)
	go n.relay(w, server, client)
}

func (n *network) relay(w *wire, from, to net.Conn) {
	for buffer := make([]byte, 4<<10); ; {
		count, err := from.Read(buffer)
		time.Sleep(time.Duration(n.pace.Load()))
		if pong := pongEnvelope.FindIndex(buffer[:count]); pong != nil && n.losesPongs.Swap(false) {
			copy(buffer[pong[0]:], bytes.Replace(buffer[pong[0]:pong[1]], []byte(`"p:`), []byte(`"r:`), 1)) // a reply to nothing
		}
		if bytes.Contains(buffer[:count], []byte("pollmux=open")) {
			n.hushed.Store(false)
			if !w.silent.Load() {
				n.breakSilentWires()
			}
		} else if n.hushed.Load() {
			w.silent.Store(true)
		}
		switch silent := w.silent.Load(); {
		case err != nil && !silent:
			_ = to.(*net.TCPConn).CloseWrite()
			return
		case err != nil:
			return
		case !silent:
			_, _ = to.Write(buffer[:count])
		}
	}
}

// breakSilentWires keeps a new session's poll off the dead connections of a client's pool.
// Only a probe would find that out, and some scenarios put theirs off.
func (n *network) breakSilentWires() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, w := range n.wires {
		if w.silent.Load() {
			w.client.Close()
		}
	}
}

// down breaks every connection, and refuses new ones until up.
func (n *network) down() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.isDown = true
	for _, w := range n.wires {
		w.client.Close()
		w.server.Close()
	}
	n.wires = nil
}

func (n *network) up() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.isDown = false
}

// silence makes the open connections swallow everything, closes included. New ones work.
func (n *network) silence() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hushed.Store(overHTTP)
	for _, w := range n.wires {
		w.silent.Store(true)
	}
}

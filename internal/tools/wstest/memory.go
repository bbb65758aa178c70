package wstest

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/transport/memory"
	"github.com/pollmux/pollmux/router"
)

// Memory gives a router its connections over the transport in memory. The test's client
// still speaks WebSocket, to a relay that gorilla/websocket serves.
var Memory = Transport{Name: "memory", Network: "tcp4", listen: net.Listen, inMemory: true}

// Behaviour is for tests that are about neither frames nor sockets.
var Behaviour = []Transport{WS, TLS13, Wrapped, Memory}

type memoryRelay struct{ ws *router.Router }

func (r memoryRelay) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	s := server.Of(r.ws)
	group, err := s.Admit()
	if err != nil {
		w.Header().Set("Retry-After", "1")
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	var opening dispatch.Opening
	opening.Offered = router.RequestedProtocols(req)
	confirmed, conn, app := s.Prepare(new(dispatch.Socket), req, &opening)
	link := new(memory.Conn)
	if link.Open(group, conn, app, memory.Framing{}, nil) != nil {
		return
	}
	defer link.End(protocol.Lost)
	client, err := (&websocket.Upgrader{Subprotocols: []string{confirmed}}).Upgrade(w, req, nil)
	if err != nil {
		return
	}
	defer client.Close()
	read := make(chan struct{})
	go func() {
		defer close(read)
		relayInput(client, link)
	}()
	if told := relayOutput(client, link); told {
		select {
		case <-read:
		case <-time.After(2 * time.Second):
		}
	}
}

func relayInput(client *websocket.Conn, link *memory.Conn) {
	client.SetCloseHandler(func(int, string) error { return nil }) // the router answers
	pong := client.PingHandler()
	client.SetPingHandler(func(data string) error {
		for link.Held(nil) > 0 { // as on a socket, a pong means that all before its ping has been read
			time.Sleep(time.Millisecond)
		}
		return pong(data)
	})
	for {
		kind, payload, err := client.ReadMessage()
		if closed, ok := errors.AsType[*websocket.CloseError](err); ok && closed.Code != websocket.CloseAbnormalClosure {
			link.End(&protocol.Ending{Code: closed.Code, Reason: closed.Text, ByClient: true})
			return
		} else if err != nil {
			link.End(protocol.Lost)
			return
		}
		_ = link.Deliver(context.Background(), protocol.Type(kind), payload) // after a close, read on to the client's
	}
}

// relayOutput reports whether the client has been sent a Close frame.
func relayOutput(client *websocket.Conn, link *memory.Conn) (told bool) {
	for {
		frames, end, _ := link.Take(context.Background(), nil, 1) // the context never ends
		for len(frames) > 0 {
			kind, payload, rest := memory.Framing{}.Cut(frames)
			if frames = rest; client.WriteMessage(int(kind), payload) != nil {
				return false
			}
		}
		if end != nil {
			return end != protocol.Lost && client.WriteMessage(websocket.CloseMessage, websocket.FormatCloseMessage(end.Code, end.Reason)) == nil
		}
	}
}

//go:build linux

package servers

import (
	"encoding/json"
	"fmt"
	"net/http"
	"sync"

	"github.com/gorilla/websocket"
	"github.com/tmaxmax/go-sse"
)

// withPublisher serves event streams, and has each message of a WebSocket published to
// them as a JSON string.
func withPublisher(streams http.Handler, publish func(data []byte)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !websocket.IsWebSocketUpgrade(r) {
			streams.ServeHTTP(w, r)
			return
		}
		conn, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			return
		}
		defer conn.Close()
		for {
			_, message, err := conn.ReadMessage()
			if err != nil {
				return
			}
			data, _ := json.Marshal(string(message)) // a string always encodes
			publish(data)
		}
	})
}

// flushing says whether a handler flushes now, given the number of events that wait.
type flushing func(waiting int) bool

func eachEvent(int) bool         { return true }
func eachBurst(waiting int) bool { return waiting == 0 }

// plainEvents is a handler of net/http with a channel for each stream.
func plainEvents(flushes flushing) http.Handler {
	var mu sync.Mutex
	streams := map[chan []byte]bool{}
	return withPublisher(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		events := make(chan []byte, 32)
		mu.Lock()
		streams[events] = true
		mu.Unlock()
		defer func() {
			mu.Lock()
			defer mu.Unlock()
			delete(streams, events)
		}()
		w.Header().Set("Content-Type", "text/event-stream")
		for control := http.NewResponseController(w); !flushes(len(events)) || control.Flush() == nil; {
			select {
			case event := <-events:
				_, _ = w.Write(event) // Flush reports a failure
			case <-r.Context().Done():
				return
			}
		}
	}), func(data []byte) {
		event := fmt.Appendf(nil, "data: %s\n\n", data)
		mu.Lock()
		defer mu.Unlock()
		for events := range streams {
			select {
			case events <- event:
			default: // the client counts what is lost
			}
		}
	})
}

func goSSEEvents() http.Handler {
	server := new(sse.Server)
	return withPublisher(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// By itself the library sends no head before the first event.
		w.Header().Set("Content-Type", "text/event-stream")
		if http.NewResponseController(w).Flush() == nil {
			server.ServeHTTP(w, r)
		}
	}), func(data []byte) {
		event := new(sse.Message)
		event.AppendData(string(data))
		_ = server.Publish(event) // the client counts what is lost
	})
}

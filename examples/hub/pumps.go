package main

import (
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/compat/mux"
)

// newPumpChat is the chat before the port: a hub goroutine, and for each client
// a read pump, a write pump, a queue and a ticker.
func newPumpChat(ping time.Duration) http.Handler {
	h := &hub{join: make(chan *client), leave: make(chan *client), lines: make(chan line)}
	go h.run()

	upgrader := websocket.Upgrader{ReadBufferSize: 1024, WriteBufferSize: 1024, CheckOrigin: knownOrigin}
	r := mux.NewRouter()
	r.HandleFunc("/chat/{name}", func(w http.ResponseWriter, req *http.Request) {
		conn, err := upgrader.Upgrade(w, req, nil)
		if err != nil {
			return // Upgrade has answered
		}
		c := &client{conn: conn, name: mux.Vars(req)["name"], queue: make(chan []byte, 256)}
		h.join <- c
		go c.writePump(ping)
		go c.readPump(h, 2*ping)
	})
	return r
}

func knownOrigin(req *http.Request) bool {
	origin := req.Header.Get("Origin")
	_, host, _ := strings.Cut(origin, "://")
	return origin == "" || origin == partnerOrigin || strings.EqualFold(host, req.Host)
}

type hub struct {
	join, leave chan *client
	lines       chan line
}

// run alone sends on the clients' queues, and closes them.
func (h *hub) run() {
	members := map[*client]bool{}
	remove := func(c *client) {
		if members[c] {
			delete(members, c)
			close(c.queue)
		}
	}
	broadcast := func(l line) {
		data, _ := json.Marshal(l) // two strings always encode
		for c := range members {
			select {
			case c.queue <- data:
			default:
				remove(c) // too far behind
			}
		}
	}
	for {
		select {
		case c := <-h.join:
			members[c] = true
			welcome, _ := json.Marshal(line{Text: "welcome, " + c.name})
			c.queue <- welcome
		case c := <-h.leave:
			remove(c)
			broadcast(line{Text: c.name + " left"})
		case l := <-h.lines:
			broadcast(l)
		}
	}
}

type client struct {
	conn  *websocket.Conn
	name  string
	queue chan []byte
}

func (c *client) readPump(h *hub, patience time.Duration) {
	defer func() {
		h.leave <- c
		c.conn.Close()
	}()
	extend := func(string) error { return c.conn.SetReadDeadline(time.Now().Add(patience)) }
	_ = extend("")
	c.conn.SetPongHandler(extend)
	c.conn.SetReadLimit(maxMessageSize)
	for {
		_, data, err := c.conn.ReadMessage()
		if err != nil {
			return
		}
		var said line
		if json.Unmarshal(data, &said) != nil {
			c.sendClose(websocket.CloseUnsupportedData, "not a chat line")
			return
		}
		h.lines <- line{From: c.name, Text: said.Text}
	}
}

func (c *client) writePump(ping time.Duration) {
	defer c.conn.Close()
	ticker := time.NewTicker(ping)
	defer ticker.Stop()
	for {
		var err error
		select {
		case data, open := <-c.queue:
			if !open {
				c.sendClose(websocket.ClosePolicyViolation, "too slow")
				return
			}
			_ = c.conn.SetWriteDeadline(time.Now().Add(writeWait))
			err = c.conn.WriteMessage(websocket.TextMessage, data)
		case <-ticker.C:
			err = c.conn.WriteControl(websocket.PingMessage, nil, time.Now().Add(writeWait))
		}
		if err != nil {
			return
		}
	}
}

func (c *client) sendClose(code int, reason string) {
	_ = c.conn.WriteControl(websocket.CloseMessage, websocket.FormatCloseMessage(code, reason), time.Now().Add(writeWait))
}

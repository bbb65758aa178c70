//go:build linux

package servers

import (
	"bytes"
	"net/http"
	"strings"
	"sync"

	"github.com/lxzan/gws"
)

// startGWS follows the "Best Practice" of its README, but handles messages in
// parallel only when the handler sleeps: otherwise that costs more.
func startGWS(spec Spec) (string, error) {
	var events gws.Event = gwsReplier{respond: newResponder(spec)}
	switch spec.App {
	case Broadcast:
		events = new(gwsRoom)
	case Crowd:
		events = new(gwsCrowd)
	}
	options := &gws.ServerOption{
		ParallelEnabled:   spec.Sleep > 0,
		PermessageDeflate: gws.PermessageDeflate{Enabled: spec.Deflate},
	}
	upgrader := gws.NewUpgrader(events, options)
	return serveHTTP(spec, netListen, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if conn, err := upgrader.Upgrade(w, r); err == nil {
			go conn.ReadLoop()
		}
	}))
}

type gwsReplier struct {
	gws.BuiltinEventHandler
	respond responder
}

func (r gwsReplier) OnMessage(conn *gws.Conn, message *gws.Message) {
	_ = conn.WriteMessage(message.Opcode, r.respond(message.Bytes()))
	message.Close()
}

// gwsRoom publishes through a Broadcaster. Nobody leaves during a benchmark.
type gwsRoom struct {
	gws.BuiltinEventHandler
	mu      sync.Mutex
	members []*gws.Conn
}

func (r *gwsRoom) OnOpen(conn *gws.Conn) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.members = append(r.members, conn)
}

func (r *gwsRoom) OnMessage(_ *gws.Conn, message *gws.Message) {
	defer message.Close()
	r.mu.Lock()
	defer r.mu.Unlock()
	broadcaster := gws.NewBroadcaster(message.Opcode, bytes.Clone(message.Bytes()))
	defer broadcaster.Close()
	for _, member := range r.members {
		_ = broadcaster.Broadcast(member)
	}
}

type gwsCrowd struct {
	gws.BuiltinEventHandler
	room gwsRoom
}

func (c *gwsCrowd) OnMessage(conn *gws.Conn, message *gws.Message) {
	switch text := message.Data.String(); {
	case strings.HasPrefix(text, PublishPrefix):
		c.room.OnMessage(conn, message)
		return
	case text == DisconnectMessage:
		c.room.disconnect()
	case text == JoinMessage:
		c.room.OnOpen(conn)
		fallthrough
	default:
		_ = conn.WriteMessage(message.Opcode, message.Bytes())
	}
	message.Close()
}

func (r *gwsRoom) disconnect() {
	const goingAway = 1001
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, member := range r.members {
		_ = member.WriteClose(goingAway, nil)
	}
	r.members = nil
}

package exec

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// Messages that return tell no gate of the room that they leave, so the first in line looks.
const lookForRoomEvery = 10 * time.Millisecond

// gate bounds the hooks of one kind that are off the loop, so that a wave of opens or
// closes leaves room for messages. Connections wait at it in order of arrival.
type gate struct {
	kind    schedule.Kind
	share   int          // the hooks may take one in so many of the group's places
	offLoop atomic.Int64 // hooks

	length  atomic.Int32 // of waiting
	mu      sync.Mutex
	waiting []*Conn
}

func (g *Group) gateOf(kind schedule.Kind) *gate {
	switch kind {
	case schedule.OpenHook:
		return &g.opening
	case schedule.CloseHook:
		return &g.closing
	}
	return nil
}

// hasRoom lets a few hooks run even when messages have every place.
func (g *gate) hasRoom(c *Conn) bool {
	running := int(g.offLoop.Load())
	return running == 0 || running < c.MaxBlocked/g.share && (running < spareRuns || !c.group.full())
}

// pass reports whether c's hooks may start. If not, c is woken when they might.
// It runs on the loop of c.
func (g *gate) pass(c *Conn, isWaiting bool) bool {
	if g.length.Load() == 0 && g.hasRoom(c) {
		return true
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	if !isWaiting {
		g.waiting = append(g.waiting, c)
		g.length.Add(1)
	}
	if g.waiting[0] != c {
		return false
	}
	if !g.hasRoom(c) {
		c.wakeIn(lookForRoomEvery)
		return false
	}
	g.waiting[0], g.waiting = nil, g.waiting[1:]
	if g.length.Add(-1) == 0 {
		g.waiting = nil
	} else {
		g.waiting[0].net.Wake()
	}
	return true
}

// leave counts hooks that have returned off the loop.
func (g *gate) leave() {
	g.offLoop.Add(-1)
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.waiting) > 0 {
		g.waiting[0].net.Wake()
	}
}

// startHooks runs the hooks of a gate, or has c wait there. It reports whether this
// goroutine still has the loop.
func (c *Conn) startHooks(t *netpoll.Turn, g *gate) bool {
	if c.app.HasHooks() && !g.pass(c, c.waitsAtGate()) {
		c.needTransient().waitsAt = g
		return true
	}
	if c.transient != nil {
		c.transient.waitsAt = nil
	}
	return c.start(t, g.kind, new(protocol.Message))
}

func (c *Conn) waitsAtGate() bool { return c.transient != nil && c.transient.waitsAt != nil }

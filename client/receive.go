package client

import (
	"encoding/json"
	"errors"
	"strings"
)

const (
	rememberedRequests = 1024
	goroutineCost      = 8 << 10 // what a running OnRequest counts as, towards MaxBuffered
)

// read hands on the server's messages until the connection ends. It runs no hook itself.
func (n *Conn) read() Closure {
	for {
		frame, err := n.readFrame()
		if closure, ok := errors.AsType[Closure](err); ok {
			return closure
		}
		switch {
		case errors.Is(err, errTooBig):
			return n.hookFailed("a message is larger than MaxBuffered", err)
		case err != nil && n.client.State() == Closed:
			return Closure{Code: normalClosure}
		case err != nil:
			return abnormal("", err)
		}
		if e, err := decodeEnvelope(frame); err != nil {
			n.client.report(err)
		} else {
			n.receive(e)
		}
	}
}

func (n *Conn) readFrame() ([]byte, error) {
	if err := n.client.backlog.waitForRoom(n.ctx); err != nil {
		return nil, err
	}
	return n.link.read()
}

func (n *Conn) receive(e envelope) {
	c := n.client
	switch {
	case e.ID == "":
		c.push(e)
	case strings.HasPrefix(e.ID, requestPrefix):
		n.settle(e, e.err())
	case strings.HasPrefix(e.ID, leavePrefix):
		if e.err() == nil { // a released server refuses the event
			c.mu.Lock()
			c.leaveDone(e)
			c.mu.Unlock()
		}
	case !strings.HasPrefix(e.ID, sendPrefix):
		n.answer(e)
	default:
		if err := e.err(); err != nil {
			c.report(err)
		} else {
			c.push(e)
		}
	}
}

func (n *Conn) settle(reply envelope, err error) {
	n.client.mu.Lock()
	defer n.client.mu.Unlock()
	message := n.awaited[reply.ID]
	if message == nil {
		return
	}
	if reply.Event != eventItem {
		delete(n.awaited, reply.ID)
	}
	if err != nil {
		message.fail(err)
	} else {
		message.receive(reply)
	}
}

func (n *Conn) answer(request envelope) {
	// The server may reply to an answer that came too late. Answering that would never end.
	if !n.answered.add(request.ID) {
		return
	}
	c, cost := n.client, request.cost()+goroutineCost
	c.backlog.add(cost)
	go func() {
		defer c.backlog.add(-cost)
		var data []byte
		answer, err := c.options.OnRequest(n.ctx, request.Data)
		if err == nil {
			data, err = json.Marshal(answer)
		}
		if n.ctx.Err() != nil {
			return
		}
		if err != nil {
			c.report(err)
			data, _ = json.Marshal(map[string]string{"error": err.Error()})
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		n.tell(envelope{ID: request.ID, Data: data})
	}()
}

// recentIDs remembers at least the last rememberedRequests ids, and at most twice as many.
type recentIDs struct{ newer, older map[string]bool }

// add returns false for an id that it remembers.
func (r *recentIDs) add(id string) bool {
	if r.newer[id] || r.older[id] {
		return false
	}
	if r.newer == nil || len(r.newer) == rememberedRequests {
		r.older, r.newer = r.newer, map[string]bool{}
	}
	r.newer[id] = true
	return true
}

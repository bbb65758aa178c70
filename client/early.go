package client

import (
	"slices"
	"time"
)

// A route may join its room before it calls Follow, and only the reply tells which room that is.
// Until then earlyFrames holds the messages of kept rooms that nobody follows, because the replay
// may bring them again. It gives up after Timeout, or at MaxBuffered. Its methods need Client.mu.
type earlyFrames struct {
	client     *Client
	unanswered []*Room // the follows whose first reply has not come
	frames     []envelope
	cost       int
	timer      *time.Timer
}

func (h *earlyFrames) expect(r *Room) {
	if !slices.Contains(h.unanswered, r) {
		h.unanswered = append(h.unanswered, r)
	}
}

// add hands a frame on now or later, unless a follow replays it.
func (h *earlyFrames) add(e envelope) {
	c := h.client
	h.frames = append(h.frames, e)
	h.cost += e.cost()
	if len(h.unanswered) == 0 || h.cost > c.options.MaxBuffered {
		h.release()
	} else if h.timer == nil {
		var timer *time.Timer
		timer = time.AfterFunc(c.options.Timeout, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			if h.timer == timer {
				h.release()
			}
		})
		h.timer = timer
	}
}

// answered comes before the follow takes the reply's position. For a refusal, reply is empty.
func (h *earlyFrames) answered(r *Room, reply envelope) {
	isOwn := func(e envelope) bool { return e.Room == reply.Room }
	if r.received == "" && !r.ended() { // what came up to the start of a follow "from now" is not replayed
		start := slices.IndexFunc(h.frames, func(e envelope) bool { return isOwn(e) && e.Pos == reply.Pos })
		for _, e := range h.frames[:start+1] {
			if isOwn(e) {
				h.client.handOn(e)
			}
		}
	}
	h.frames = slices.DeleteFunc(h.frames, isOwn)
	if h.unanswered = without(h.unanswered, r); len(h.unanswered) == 0 {
		h.release()
	}
}

func (h *earlyFrames) release() {
	for _, e := range h.frames {
		h.client.handOn(e)
	}
	h.clear()
}

func (h *earlyFrames) clear() {
	if h.timer != nil {
		h.timer.Stop()
	}
	*h = earlyFrames{client: h.client}
}

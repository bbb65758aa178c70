package rooms

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/rooms/history"
	"github.com/pollmux/pollmux/internal/runner"
)

// History says which rooms are kept, and how much of each. A nil Kept keeps none.
type History struct {
	Kept func(room string) bool
	Size int
	TTL  time.Duration
}

// The events that followers get.
const (
	eventStart  = "start"
	eventMissed = "missed"
	eventMark   = "mark"
)

func (h *Hub) newKeeper() *history.Keeper {
	wanted := h.config.History
	if wanted.Kept == nil {
		return nil
	}
	config := history.Config{
		Size:        wanted.Size,
		TTL:         wanted.TTL,
		Audience:    followers{h},
		Timeout:     brokerTimeout,
		Report:      h.config.Log,
		ReplayBytes: h.replayBytes(0),
	}
	if h.relay != nil {
		link, ok := h.relay.link.(broker.LogLink)
		if !ok {
			h.relay.close()
			panic(fmt.Sprintf("router.WithHistory: the broker keeps no history: its link, a %T, is no broker.LogLink", h.relay.link))
		}
		config.Log = relayedLog{h.relay, link, history.Retention(wanted.Size, wanted.TTL), history.KeyWindow(wanted.TTL)}
	}
	return history.NewKeeper(config)
}

// replayBytes is half of what is free in a write queue.
func (h *Hub) replayBytes(queued int) int {
	return (cmp.Or(h.config.MaxWriteQueue, math.MaxInt) - queued) / 2
}

// admitKept is admit, and also reports whether the room is kept.
func (h *Hub) admitKept(name string) (kept bool, err error) {
	if err := h.admit(name); err != nil || h.keeper == nil || !h.config.History.Kept(name) {
		return false, err
	}
	return true, h.admitAsText(name)
}

func (h *Hub) requireKept(name string) error {
	kept, err := h.admitKept(name)
	if err == nil && !kept {
		return ErrNotKept
	}
	return err
}

// Position returns the position of the newest entry of a kept room.
func (h *Hub) Position(name string) (text string, err error) {
	if err := h.requireKept(name); err != nil {
		return "", err
	}
	var at history.Position
	read := func() { at, err = h.keeper.Position(name, brokerDeadline()) }
	if h.relay == nil {
		read()
	} else {
		runner.Await(read)
	}
	if err != nil {
		return "", err
	}
	return history.Text(at), nil
}

func (h *Hub) publishKept(name, key string, msg *message, except *member) error {
	if len(key) > MaxKeyLength {
		return errLongKey
	}
	packet, err := h.packet(msg)
	if err != nil {
		return err
	}
	return h.keeper.Publish(name, key, packet, brokerDeadline(), func(f *history.Feed, e *history.Entry) error {
		failed := h.deliver(f, e, except)
		for i, failure := range failed {
			if cause := msg.envelopeIn(failure.protocol); cause != nil && cause.err != nil {
				failed[i].err = cause.err // the value itself is no longer at hand
			}
		}
		return failed.err()
	})
}

// receiveEntry gives a packet to the feed of its room, if it is an entry and there is one.
func (h *Hub) receiveEntry(name string, entry []byte) bool {
	packet, at, previous, ok := broker.ParseEntry(entry)
	if ok && !h.keeper.Receive(name, &history.Entry{At: at, Previous: previous, Packet: bytes.Clone(packet)}) {
		// A room that only other nodes keep is served like any other.
		return h.config.History.Kept(name)
	}
	return ok
}

// deliver queues an entry for the members of its room. The feed is locked.
func (h *Hub) deliver(feed *history.Feed, e *history.Entry, except *member) (failed failures) {
	to := h.audience(feed.Room())
	if to.size == 0 {
		return nil
	}
	p := newPublication(except, following)
	for f := range h.formats.in(to.formats) {
		shared, err := h.entryFrame(feed, e, f)
		failed.add(f, err)
		p.frames.add(*shared)
		if except != nil {
			p.instead.add(h.frameEvent(f, eventAt(feed, e.At, eventMark), nil))
		}
	}
	to.push(p)
	return failed
}

// entryFrame returns the frame of an entry in a format. If the format cannot express
// the message, that is "missed", and its first use has an error. The feed is locked.
func (h *Hub) entryFrame(feed *history.Feed, e *history.Entry, f *format) (shared *frame, err error) {
	shared = feed.Frame(e, f.id, func() (made frame) {
		if e.Packet == nil {
			return h.frameEvent(f, eventAt(feed, e.At, eventMark), nil)
		}
		if e.IsGap() {
			return h.frameEvent(f, eventAt(feed, e.At, eventMissed), nil)
		}
		var in incoming
		if in, err = parsePacket(e.Packet); err == nil {
			made, err = h.frameMessage(f, &in.message, eventAt(feed, e.At, ""))
		}
		if err != nil {
			return h.frameEvent(f, eventAt(feed, e.At, eventMissed), nil)
		}
		return made
	})
	return shared, err
}

func eventAt(feed *history.Feed, at history.Position, event string) codecs.Header {
	return codecs.Header{Room: feed.Room(), Pos: history.Text(at), Event: event}
}

// followers is the hub as the audience of its keeper.
type followers struct{ *Hub }

func (h followers) Deliver(f *history.Feed, e *history.Entry) {
	if err := h.deliver(f, e, nil).err(); err != nil {
		h.logUndelivered(f.Room(), err)
	}
}

func (h followers) Missed(f *history.Feed, head history.Position) {
	h.announce(following, eventAt(f, head, eventMissed), nil)
}

func (h followers) Settle(f *history.Feed) {
	to := h.audience(f.Room())
	to.help()
}

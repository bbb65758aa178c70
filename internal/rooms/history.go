package rooms

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/codec"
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
	_, msg.codecs = h.audience(name)
	packet, err := h.packet(msg)
	if err != nil {
		return err
	}
	causes := msg.encoded
	return h.keeper.Publish(name, key, packet, brokerDeadline(), func(f *history.Feed, e *history.Entry) error {
		failures := h.deliver(f, e, except)
		for kind, err := range failures {
			if err != nil && causes[kind].err != nil {
				failures[kind] = causes[kind].err // the value itself is no longer at hand
			}
		}
		return errors.Join(failures[:]...)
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
func (h *Hub) deliver(feed *history.Feed, e *history.Entry, except *member) (failures [codec.Kinds]error) {
	to, codecs := h.audience(feed.Room())
	if len(to.shards) == 0 {
		return failures
	}
	p := &publication{eventsFor: following, except: except}
	for f := range format(formats) {
		if to.members[f] == 0 {
			continue
		}
		c := codecs[f.kind()]
		var shared *frame
		shared, failures[f.kind()] = h.entryFrame(feed, e, c, f)
		if p.frames[f] = *shared; except != nil {
			if p.instead == nil {
				p.instead = new([formats]frame)
			}
			p.instead[f] = h.frameEvent(c, f, eventAt(feed, e.At, eventMark), nil)
		}
	}
	to.push(p)
	return failures
}

// entryFrame returns the frame of an entry in a format. If the format cannot express
// the message, that is "missed", and its first use has an error. The feed is locked.
func (h *Hub) entryFrame(feed *history.Feed, e *history.Entry, c *codec.Codec, f format) (shared *frame, err error) {
	shared = feed.Frame(e, uint8(f), func() (made frame) {
		if e.Packet == nil {
			return h.frameEvent(c, f, eventAt(feed, e.At, eventMark), nil)
		}
		if e.IsGap() {
			return h.frameEvent(c, f, eventAt(feed, e.At, eventMissed), nil)
		}
		var in incoming
		if in, err = parsePacket(e.Packet); err == nil {
			in.codecs.add(c)
			made, err = h.frameMessage(&in.message, f, eventAt(feed, e.At, ""))
		}
		if err != nil {
			return h.frameEvent(c, f, eventAt(feed, e.At, eventMissed), nil)
		}
		return made
	})
	return shared, err
}

func eventAt(feed *history.Feed, at history.Position, event string) codec.Header {
	return codec.Header{Room: feed.Room(), Pos: history.Text(at), Event: event}
}

// followers is the hub as the audience of its keeper.
type followers struct{ *Hub }

func (h followers) Deliver(f *history.Feed, e *history.Entry) {
	failures := h.deliver(f, e, nil)
	if err := errors.Join(failures[:]...); err != nil {
		h.logUndelivered(f.Room(), err)
	}
}

func (h followers) Missed(f *history.Feed, head history.Position) {
	h.announce(following, eventAt(f, head, eventMissed), nil)
}

func (h followers) Settle(f *history.Feed) {
	to, _ := h.audience(f.Room())
	to.relieve()
}

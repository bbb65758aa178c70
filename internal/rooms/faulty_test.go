package rooms_test

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
)

// envelope is a frame of keyedJSON.
type envelope struct {
	ID    string          `json:"id,omitempty"`
	Room  string          `json:"room,omitempty"`
	Pos   string          `json:"pos,omitempty"`
	Event string          `json:"event,omitempty"`
	Data  json.RawMessage `json:"data,omitempty"`
}

func appendKeyed(dst []byte, h codecs.Header, v any) (out []byte, err error) {
	e := envelope{ID: h.ID.Text, Room: h.Room, Pos: h.Pos, Event: h.Event}
	if text, ok := v.(codecs.JSONText); ok {
		e.Data = []byte(text)
	} else if v != nil {
		if e.Data, err = json.Marshal(v); err != nil {
			return dst, err
		}
	}
	out, err = json.Marshal(e)
	return append(dst, out...), err
}

// keyedJSON is a codec with the keys that history and presence use.
var keyedJSON = codecOf(protocol.JSON, appendKeyed)

func keepAll(size int, ttl time.Duration) rooms.History {
	return rooms.History{Kept: func(string) bool { return true }, Size: size, TTL: ttl}
}

func (c *conn) follow(room, since string, backlog int) error {
	request := rooms.FollowRequest{Room: room, Since: since, Backlog: backlog, Reply: codecs.ID{Text: "follow"}}
	return c.node.Follow(&c.Member, c, keyedJSON, request)
}

// envelopes ends the turn and returns what arrived since the last call.
func (c *conn) envelopes(t testing.TB) []envelope {
	t.Helper()
	c.node.turn()
	c.mu.Lock()
	defer c.mu.Unlock()
	all := make([]envelope, len(c.messages))
	for i, message := range c.messages {
		must(t, json.Unmarshal([]byte(message), &all[i]))
	}
	c.messages, c.writes = nil, nil
	return all
}

// faults says how a faultyBroker misbehaves. The chances are per packet or call.
type faults struct {
	drop, repeat, reorder, fail float64
	// likeNATS leaves holes between numbers, and the tag out of a live predecessor.
	likeNATS bool
	// reuseNumbers makes a log that lost entries count on from what it has left.
	reuseNumbers bool
}

// faultyBroker keeps logs in memory. Use it in a synctest bubble: its calls take time.
type faultyBroker struct {
	mu sync.Mutex
	faults
	random  *rand.Rand
	links   []*faultyLink
	logs    map[string][]stored
	highest uint64
	ever    map[broker.Position]stored // all that was appended, lost or not
	reads   int
	largest int // packet
}

type stored struct {
	room         string
	at, previous broker.Position
	packet       []byte
}

func newFaultyBroker(seed uint64, f faults) *faultyBroker {
	return &faultyBroker{faults: f, random: rand.New(rand.NewPCG(seed, 1)), logs: map[string][]stored{}, ever: map[broker.Position]stored{}}
}

func (b *faultyBroker) with(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *faultyBroker) heal() { b.with(func() { b.drop, b.repeat, b.reorder, b.fail = 0, 0, 0, 0 }) }

func (b *faultyBroker) chance(p float64) bool { return b.random.Float64() < p }

func (b *faultyBroker) Open(deliver func(string, []byte)) broker.Link {
	l := &faultyLink{b: b, deliver: deliver, rooms: map[string]bool{}, restored: make(chan struct{}, 1)}
	b.with(func() { b.links = append(b.links, l) })
	return l
}

// broadcast and the methods after it are called with the lock held.
func (b *faultyBroker) broadcast(room string, packet []byte) {
	b.largest = max(b.largest, len(packet))
	for _, l := range b.links {
		if !l.rooms[room] || l.cut || b.chance(b.drop) {
			continue
		}
		for again := true; again; again = b.chance(b.repeat) {
			place := len(l.inbox)
			if b.chance(b.reorder) {
				place = b.random.IntN(place + 1)
			}
			l.inbox = slices.Insert(l.inbox, place, stored{room: room, packet: packet})
			time.AfterFunc(time.Duration(b.random.IntN(20))*time.Millisecond, l.deliverOne)
		}
	}
}

func (b *faultyBroker) add(room string, tag uint64, packet []byte, size int) broker.Position {
	log := b.logs[room]
	e := stored{room: room, packet: packet}
	if len(log) > 0 {
		e.previous = log[len(log)-1].at
	}
	e.at = broker.Position{Seq: e.previous.Seq + 1, Tag: tag}
	if !b.reuseNumbers {
		e.at.Seq = b.highest + 1
	}
	b.highest, b.ever[e.at] = e.at.Seq, e
	b.logs[room] = append(log[max(len(log)-size, 0):], e)
	if b.likeNATS {
		e.previous.Tag = 0
	}
	b.broadcast(room, broker.Entry(packet, e.at, e.previous))
	return e.at
}

func (b *faultyBroker) log(room string) []stored {
	if len(b.logs[room]) == 0 {
		b.add(room, b.random.Uint64()|1, nil, 1)
	}
	return b.logs[room]
}

// lose takes the oldest and the newest entries off a log, as trimming and a rollback do.
func (b *faultyBroker) lose(room string, oldest, newest int) {
	b.with(func() {
		log := b.logs[room]
		log = log[min(oldest, len(log)):]
		b.logs[room] = slices.Clone(log[:max(len(log)-newest, 0)])
	})
}

type faultyLink struct {
	b        *faultyBroker
	deliver  func(string, []byte)
	restored chan struct{}
	oneCall  sync.Mutex

	// Guarded by the broker's lock.
	rooms map[string]bool
	inbox []stored
	cut   bool
}

func (l *faultyLink) deliverOne() {
	l.oneCall.Lock()
	defer l.oneCall.Unlock()
	var next stored
	l.b.with(func() {
		if len(l.inbox) > 0 {
			next, l.inbox = l.inbox[0], l.inbox[1:]
		}
	})
	if next.packet != nil {
		borrowed := slices.Clone(next.packet)
		l.deliver(next.room, borrowed)
		clear(borrowed)
	}
}

var errFaulty = errors.New("the broker fails")

// call does an operation between two delays. It may fail before or after it.
func (l *faultyLink) call(operation func()) (err error) {
	var before, after time.Duration
	l.b.with(func() { before, after = time.Duration(l.b.random.IntN(5e6)), time.Duration(l.b.random.IntN(5e6)) })
	time.Sleep(before)
	defer time.Sleep(after)
	l.b.mu.Lock()
	defer l.b.mu.Unlock()
	if l.cut || l.b.chance(l.b.fail) {
		return errFaulty
	}
	if operation(); l.b.chance(l.b.fail) {
		return errFaulty
	}
	return nil
}

func (l *faultyLink) Subscribe(_ context.Context, room string) error {
	err := l.call(func() {})
	l.b.with(func() { l.rooms[room] = err == nil })
	return err
}

func (l *faultyLink) Unsubscribe(_ context.Context, room string) error {
	l.b.with(func() { delete(l.rooms, room) })
	return nil
}

func (l *faultyLink) Publish(_ context.Context, room string, packet []byte) error {
	return l.call(func() { l.b.broadcast(room, slices.Clone(packet)) })
}

func (l *faultyLink) Append(_ context.Context, room string, tag uint64, packet []byte, keep broker.Retention) (at broker.Position, err error) {
	err = l.call(func() {
		l.b.log(room)
		at = l.b.add(room, tag, slices.Clone(packet), keep.Size)
	})
	return at, err
}

func (l *faultyLink) Read(_ context.Context, room string, from broker.Position, limit int, _ broker.Retention) (entries [][]byte, head broker.Position, found bool, err error) {
	err = l.call(func() {
		l.b.reads++
		log := l.b.log(room)
		head = log[len(log)-1].at
		first := max(len(log)-limit, 1)
		if from != (broker.Position{}) {
			first = 1 + slices.IndexFunc(log, func(e stored) bool { return e.at == from })
		}
		if found = first > 0; found {
			for _, e := range log[first:min(first+limit, len(log))] {
				entries = append(entries, broker.Entry(e.packet, e.at, e.previous))
			}
		}
	})
	return entries, head, found, err
}

func (l *faultyLink) Restored() <-chan struct{} { return l.restored }

func (l *faultyLink) Close() error {
	l.b.with(func() { l.cut = true })
	return nil
}

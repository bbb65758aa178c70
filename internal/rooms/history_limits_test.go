package rooms_test

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

func TestKeysInTheProcessAreBoundedAndThenFreed(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const last = 2*history.MaxKeys + history.MaxKeys/2
		n := newKeepingNode(t, nil, keepAll(1, time.Hour), keyedJSON)
		isNew := func(key int) bool {
			before := position(t, n, "a")
			must(t, n.Publish("a", rooms.Keyed{Key: strconv.Itoa(key), Value: "x"}, nil))
			return position(t, n, "a") != before
		}
		before := liveHeap()
		for key := range last {
			must(t, n.Publish("a", rooms.Keyed{Key: strconv.Itoa(key), Value: "x"}, nil))
		}
		if used := liveHeap() - before; used > 32<<20 {
			t.Errorf("the keys take %d MiB", used>>20)
		}
		if isNew(last-history.MaxKeys) || !isNew(0) || len(n.logged) != 1 {
			t.Errorf("the newest keys must stay, and the oldest go with a word: %q", n.logged)
		}
		time.Sleep(5*time.Minute - time.Second)
		if isNew(last - 1) {
			t.Error("a key was free within its window")
		}
		time.Sleep(time.Second)
		if !isNew(last - 1) {
			t.Error("a key was not free after its window")
		}
		time.Sleep(15 * time.Minute)
		if used := liveHeap() - before; used > 1<<20 {
			t.Errorf("%d MiB are left", used>>20)
		}
	})
}

func TestLinkWithoutKeysOrPagesSaysSo(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		n := newKeepingNode(t, newFaultyBroker(1, faults{}), keepAll(10, time.Hour), keyedJSON)
		c := &conn{node: n}
		for _, err := range []error{
			n.Publish("a", rooms.Keyed{Key: "k", Value: 1}, nil),
			n.Follow(&c.Member, c, keyedJSON, rooms.FollowRequest{Room: "a", FromStart: true}),
		} {
			if !errors.Is(err, errors.ErrUnsupported) || errors.Is(err, rooms.ErrUnavailable) {
				t.Errorf("got %v", err)
			}
		}
	})
}

// narrowLink makes a faultyLink a broker.PagedLink whose pages take time.
type narrowLink struct {
	broker.LogLink
	b              *faultyBroker
	bytesPerSecond int
}

func (l *narrowLink) Open(deliver func(string, []byte)) broker.Link {
	l.LogLink = l.b.Open(deliver).(broker.LogLink)
	return l
}

func (l *narrowLink) Start(context.Context, string, broker.Retention) (broker.Position, error) {
	return broker.Position{}, errors.ErrUnsupported
}

func (l *narrowLink) ReadPage(ctx context.Context, room string, from broker.Position, limit, maxBytes int, keep broker.Retention) (page broker.Page, err error) {
	page.Entries, page.Head, page.Found, err = l.Read(ctx, room, from, limit, keep)
	bytes := 0
	for i, entry := range page.Entries {
		if page.Cut = bytes >= maxBytes; page.Cut {
			page.Entries = page.Entries[:i]
			break
		}
		bytes += len(entry)
	}
	time.Sleep(time.Duration(bytes) * time.Second / time.Duration(l.bytesPerSecond))
	return page, err
}

func TestPagesShrinkToWhatTheLinkCarries(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const count, size, rate = 300, 10_000, 20_000
		b := newFaultyBroker(1, faults{drop: 1})
		far := newKeepingNode(t, &narrowLink{b: b, bytesPerSecond: rate}, keepAll(1000, time.Hour), keyedJSON)
		near := newKeepingNode(t, b, keepAll(1000, time.Hour), keyedJSON)
		c := &conn{node: far}
		must(t, c.follow("a", "", 0))
		for range count {
			must(t, near.Publish("a", strings.Repeat("x", size), nil))
		}
		b.heal()
		must(t, near.Publish("a", 1, nil))

		time.Sleep(6 * time.Second)
		if far.UnheardRooms() != 1 {
			t.Error("a room whose reads fail counts as heard")
		}
		time.Sleep(count*size/rate*time.Second + 30*time.Second)
		if got := len(c.envelopes(t)); got != 1+count+1 || far.UnheardRooms() != 0 {
			t.Errorf("%d frames came, and %d rooms are unheard", got, far.UnheardRooms())
		}
	})
}

func TestBacklogLeavesOutWhatTheLogHasDropped(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		b := newFaultyBroker(1, faults{likeNATS: true})
		n := newKeepingNode(t, b, keepAll(100, time.Minute), keyedJSON)
		n.member(t, "a", keyedJSON)
		for i := range 5 {
			must(t, n.Publish("a", i, nil))
		}
		time.Sleep(2 * time.Minute)
		b.lose("a", 3, 0)
		for _, n := range []*node{n, newKeepingNode(t, b, keepAll(100, time.Minute), keyedJSON)} {
			c := &conn{node: n}
			must(t, c.follow("a", "", 10))
			if frames := c.envelopes(t); len(frames) != 1+2 {
				t.Errorf("got %+v", frames)
			}
		}
	})
}

func TestPublishDoesNotWaitForALongReplay(t *testing.T) {
	const count = 300
	var framed atomic.Int32
	begun, published := make(chan struct{}), make(chan struct{})
	slow := codecOf(protocol.JSON, func(dst []byte, h codecs.Header, v any) ([]byte, error) {
		if h.Pos == "" { // not a frame
			return appendKeyed(dst, h, v)
		}
		if framed.Add(1) == 1 {
			close(begun)
		}
		select {
		case <-published:
		case <-time.After(50 * time.Millisecond):
		}
		return appendKeyed(dst, h, v)
	})
	n := newKeepingNode(t, nil, keepAll(1000, time.Hour), slow)
	request := rooms.FollowRequest{Room: "a", Since: position(t, n, "a")}
	for i := range count {
		must(t, n.Publish("a", i, nil))
	}
	go func() {
		defer close(published)
		<-begun
		if err := n.Publish("a", count, nil); err != nil || framed.Load() >= count {
			t.Errorf("Publish = %v, after %d frames", err, framed.Load())
		}
	}()
	c := &conn{node: n}
	must(t, n.Follow(&c.Member, c, slow, request))
	<-published
	if frames := c.envelopes(t); len(frames) != 1+count+1 {
		t.Errorf("%d frames", len(frames))
	}
}

package rooms_test

import (
	"context"
	"errors"
	"runtime"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/tools/wstest"
)

func TestSubscriptionsFollowMembersThroughChurnAndFailures(t *testing.T) {
	w := newWire(t)
	var calls atomic.Int64
	errDown := errors.New("down")
	w.before = func(context.Context) error {
		runtime.Gosched()
		if calls.Add(1)%7 == 0 {
			return errDown
		}
		return nil
	}
	n := newNode(t, w)
	var joiners sync.WaitGroup
	for range 4 {
		joiners.Go(func() {
			for i := range 1000 {
				c, room := &conn{node: n}, strconv.Itoa(i%3)
				if err := c.tryJoin(room, nil); err == nil && !w.has(room) {
					t.Errorf("Join(%q) returned before the subscription", room)
				} else if err != nil && !errors.Is(err, errDown) {
					t.Error(err)
				}
				if i%2 == 0 {
					n.Leave(&c.Member, room)
				} else {
					n.Remove(&c.Member)
				}
				runtime.Gosched()
			}
		})
	}
	joiners.Wait()
	wstest.Until(t, "no subscription is left", func() bool { return !w.has("0") && !w.has("1") && !w.has("2") })
	if n.Rooms() != 0 {
		t.Errorf("%d rooms are left", n.Rooms())
	}
}

func TestOnlyTheFirstJoinWaitsForTheBroker(t *testing.T) {
	w := newWire(t)
	n := newNode(t, w)
	c := n.member(t, "old", nil).join(t, "left", nil)

	waiting, proceed := make(chan struct{}, 4), make(chan struct{})
	w.before = func(context.Context) error {
		waiting <- struct{}{}
		<-proceed
		return nil
	}
	joined := make(chan error)
	go func() { joined <- c.tryJoin("new", nil) }()
	<-waiting

	n.member(t, "old", nil)
	must(t, n.Publish("old", "still served", nil))
	c.expect(t, "still served")
	n.Leave(&c.Member, "left")
	n.Remove(&c.Member)

	close(proceed)
	if err := <-joined; !errors.Is(err, rooms.ErrClosed) {
		t.Errorf("Join on a connection that ended meanwhile = %v", err)
	}
	wstest.Until(t, "only the room with a member is subscribed", func() bool {
		return w.has("old") && !w.has("new") && !w.has("left")
	})
}

func TestCloseEndsAWaitingJoin(t *testing.T) {
	w := newWire(t)
	n := newNode(t, w)
	w.before = func(ctx context.Context) error {
		go n.Close()
		<-ctx.Done()
		return ctx.Err()
	}
	if err := (&conn{node: n}).tryJoin("room", nil); !errors.Is(err, rooms.ErrClosed) {
		t.Errorf("Join = %v", err)
	}
}

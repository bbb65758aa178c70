package rooms

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
	"github.com/pollmux/pollmux/internal/table"
)

const (
	// brokerTimeout bounds all the waiting of one call for the broker.
	brokerTimeout = 5 * time.Second
	// explainTime is the part of that time in which a link may say why it gave up.
	explainTime = 50 * time.Millisecond
)

func brokerDeadline() time.Time { return time.Now().Add(brokerTimeout) }

// relay keeps a hub subscribed to exactly the rooms that its members claim.
type relay struct {
	node nodeID
	link broker.Link
	log  func(msg string, err error)

	open   context.Context // ends at close
	cancel context.CancelFunc

	mu            sync.Mutex
	subscriptions table.Map[string, *subscription]
	unclaimed     []*subscription // waiting for the sweeper
	sweeping      bool
}

// subscription is the state of one room at the broker. The relay's lock guards it.
type subscription struct {
	room   string
	turn   chan struct{} // full while a goroutine subscribes or unsubscribes
	claims int
	active bool
	queued bool // in relay.unclaimed
}

func newRelay(b broker.Broker, deliver func(string, []byte), log func(string, error)) *relay {
	r := &relay{log: log}
	rand.Read(r.node[:])
	r.open, r.cancel = context.WithCancel(context.Background())
	r.link = b.Open(deliver)
	return r
}

// watch logs the link's failures, and calls failed for each. It comes before any other method.
func (r *relay) watch(failed func()) {
	if link, ok := r.link.(broker.MonitoredLink); ok {
		link.OnFailure(func(err error) {
			failed()
			r.log("the link to the broker failed", err)
		})
	}
}

func (r *relay) unheardRooms() int {
	if link, ok := r.link.(broker.MonitoredLink); ok && r.open.Err() == nil {
		return link.UnheardRooms()
	}
	return 0
}

func (r *relay) close() {
	r.cancel()
	ctx, cancel := context.WithTimeout(context.Background(), brokerTimeout)
	defer cancel()
	if err := within(ctx, func(context.Context) error { return r.link.Close() }); err != nil {
		r.log("closing the link to the broker failed", err)
	}
}

// within returns when ctx ends, even if the operation does not: a client library
// may be stuck in a write. After an error, the operation may still be running.
func within(ctx context.Context, operation func(context.Context) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	result := make(chan error, 1)
	go func() { result <- operation(ctx) }()
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
	}
	select { // a link that keeps the deadline knows more about the cause
	case err := <-result:
		return err
	case <-time.After(explainTime):
		return ctx.Err()
	}
}

// call runs one operation on the broker, and returns by the deadline.
func (r *relay) call(deadline time.Time, action, room string, operation func(context.Context) error) error {
	ctx, cancel := context.WithDeadline(r.open, deadline.Add(-2*explainTime))
	defer cancel()
	return r.explain(action, room, within(ctx, operation))
}

func (r *relay) explain(action, room string, err error) error {
	switch {
	case err == nil:
		return nil
	case r.open.Err() != nil:
		return errShutDown
	case cluster.IsChannel(room):
		return fmt.Errorf("pollmux: broker: %s a channel between nodes: %w", action, err)
	default:
		return fmt.Errorf("pollmux: broker: %s room %q: %w", action, room, err)
	}
}

// publish keeps packet, which must not change.
func (r *relay) publish(room string, packet []byte) error {
	return r.call(brokerDeadline(), "publish to", room, func(ctx context.Context) error {
		return r.link.Publish(ctx, room, packet)
	})
}

// claim keeps the node subscribed to room until release. If the subscription is
// not active yet, the caller must activate it.
func (r *relay) claim(room string) (s *subscription, active bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s = r.subscriptions.Get(room); s == nil {
		s = &subscription{room: strings.Clone(room), turn: make(chan struct{}, 1)}
		r.subscriptions.Put(s.room, s)
	}
	s.claims++
	return s, s.active
}

// activate returns nil once the node is subscribed. With an error it releases the claim.
func (r *relay) activate(s *subscription, deadline time.Time) error {
	err := r.call(deadline, "subscribe to", s.room, func(ctx context.Context) error { return r.subscribe(ctx, s) })
	if err != nil {
		r.release(s.room)
	}
	return err
}

func (r *relay) subscribe(ctx context.Context, s *subscription) error {
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
	}
	if err := ctx.Err(); err != nil { // the claim may be gone, and s with it
		return err
	}
	if s.active { // only the holder of the turn changes it
		return nil
	}
	err := r.link.Subscribe(ctx, s.room)
	r.mu.Lock()
	s.active = err == nil
	r.mu.Unlock()
	return err
}

// release gives up a claim. It leaves unsubscribing to one goroutine, which
// runs while there is such work.
func (r *relay) release(room string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.subscriptions.Get(room)
	if s.claims--; s.claims > 0 || s.queued {
		return
	}
	s.queued = true
	r.unclaimed = append(r.unclaimed, s)
	if !r.sweeping {
		r.sweeping = true
		go r.sweep()
	}
}

func (r *relay) sweep() {
	for {
		r.mu.Lock()
		unclaimed := r.unclaimed
		r.unclaimed, r.sweeping = nil, len(unclaimed) > 0
		r.mu.Unlock()
		if len(unclaimed) == 0 {
			return
		}
		for _, s := range unclaimed {
			r.retire(s)
		}
	}
}

// retire ends and forgets a subscription, unless it has been claimed again.
func (r *relay) retire(s *subscription) {
	s.turn <- struct{}{}
	defer func() { <-s.turn }()

	r.mu.Lock()
	unwanted := s.active && s.claims == 0
	s.active, s.queued = s.active && !unwanted, false
	r.mu.Unlock()

	if unwanted && r.open.Err() == nil {
		// The turn is held until the link returns, since its calls for a room must not overlap.
		ctx, cancel := context.WithTimeout(r.open, brokerTimeout)
		err := r.explain("unsubscribe from", s.room, r.link.Unsubscribe(ctx, s.room))
		cancel()
		if err != nil && r.open.Err() == nil {
			r.log("leaving a room at the broker failed", err)
		}
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if s.claims == 0 && !s.queued {
		r.subscriptions.Remove(s.room)
	}
}

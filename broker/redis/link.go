package redis

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/pollmux/pollmux/broker"
)

const (
	firstRetry   = 20 * time.Millisecond
	slowestRetry = time.Second
	closeTimeout = 3 * time.Second
	// busLag is how far one node of a Cluster may be behind another. Subscribing
	// there sooner would bring packets that the last connection has delivered.
	busLag = 300 * time.Millisecond
)

var errLinkClosed = errors.New("the link is closed")

// link knows which rooms are wanted, and keeps a connection subscribed to them.
type link struct {
	service
	deliver  func(room string, packet []byte)
	report   func(error)
	restored chan struct{}
	seen     seenEntries
	detours  sync.Map   // from the *goredis.Client of a failed master to a detour
	dropping sync.Mutex // held while connections to a replica are closed

	open    context.Context // ends at Close
	cancel  context.CancelFunc
	start   sync.Once
	watch   sync.Once
	stopped chan struct{} // closed when run has returned, or will never start
	joined  chan struct{} // wakes run

	mu      sync.Mutex
	rooms   map[string]*room
	current *connection // nil between connections
	failure error       // why the last connection ended
}

// room is one wanted subscription. The link's lock guards its state.
type room struct {
	name    string
	state   roomState
	outcome chan error // gets the result of joining
}

type roomState int

const (
	joining roomState = iota // Subscribe is waiting
	heard
	lost    // its connection ended
	refused // Redis would not restore it, and that has been reported
)

var _ interface {
	broker.KeyedLink
	broker.PagedLink
	broker.MonitoredLink
} = (*link)(nil)

func (s service) Open(deliver func(room string, packet []byte)) broker.Link {
	l := &link{
		service: s, deliver: deliver, report: func(error) {}, rooms: map[string]*room{},
		restored: make(chan struct{}, 1), stopped: make(chan struct{}), joined: make(chan struct{}, 1),
	}
	l.open, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *link) OnFailure(report func(error)) { l.report = report }

func (l *link) Restored() <-chan struct{} { return l.restored }

func (l *link) UnheardRooms() (count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	silent := l.current != nil && l.current.silentIntervals.Load() > 0
	for _, r := range l.rooms {
		if r.state == lost || r.state == refused || r.state == heard && silent {
			count++
		}
	}
	return count
}

func (l *link) Subscribe(ctx context.Context, name string) error {
	l.start.Do(func() { go l.run() })
	l.startWatchingCluster()
	r := &room{name: name, outcome: make(chan error, 1)}
	l.mu.Lock()
	l.rooms[name] = r
	l.current.enqueue(command{subscribe, r})
	l.mu.Unlock()
	signal(l.joined)

	select {
	case err := <-r.outcome:
		return err
	case <-l.open.Done():
		return errLinkClosed
	case <-ctx.Done():
	}
	_ = l.Unsubscribe(ctx, name)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.failure != nil {
		return fmt.Errorf("%w, after: %w", ctx.Err(), l.failure)
	}
	return ctx.Err()
}

// Unsubscribe does not wait for Redis, and never fails.
func (l *link) Unsubscribe(_ context.Context, name string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if r := l.rooms[name]; r != nil {
		delete(l.rooms, name)
		l.current.enqueue(command{unsubscribe, r})
	}
	return nil
}

// run makes one connection after another, while there are rooms.
func (l *link) run() {
	defer close(l.stopped)
	for pause := firstRetry; l.open.Err() == nil; pause = min(2*pause, slowestRetry) {
		c := l.connect()
		if c == nil {
			l.awaitJoin(nil)
			continue
		}
		if c.serve(); c.worked {
			pause = firstRetry
			l.awaitBus()
		}
		time.Sleep(firstRetry / 2) // however many rooms are being joined
		l.awaitJoin(time.After(rand.N(pause)))
	}
}

func (l *link) awaitBus() {
	if l.cluster != nil {
		select {
		case <-time.After(busLag):
		case <-l.open.Done():
		}
	}
}

func (l *link) awaitJoin(timeout <-chan time.Time) {
	select {
	case <-l.joined:
	case <-timeout:
	case <-l.open.Done():
	}
}

// connect returns a connection that will ask for every room, or nil if there are none.
func (l *link) connect() *connection {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.rooms) == 0 {
		return nil
	}
	l.current = newConnection(l)
	for _, r := range l.rooms {
		l.current.enqueue(command{subscribe, r})
	}
	return l.current
}

// disconnected records the end of the current connection.
func (l *link) disconnected(cause error) {
	l.mu.Lock()
	// The next connection to a Cluster may go to another node.
	unreachable := !l.current.worked && l.cluster == nil
	l.current, l.failure = nil, cause
	for _, r := range l.rooms {
		if r.state == heard {
			r.state = lost
		} else if r.state == joining && unreachable {
			l.turnAway(r, cause)
		}
	}
	l.mu.Unlock()
	if l.open.Err() == nil {
		l.report(fmt.Errorf("the connection for subscriptions failed: %w", cause))
	}
}

// turnAway fails the Subscribe of a joining room. The caller holds the lock.
func (l *link) turnAway(r *room, err error) {
	delete(l.rooms, r.name)
	r.outcome <- err
}

func (l *link) Close() error {
	l.start.Do(func() { close(l.stopped) })
	l.cancel()
	select {
	case <-l.stopped:
		return nil
	case <-time.After(closeTimeout):
		return errors.New("the connection for subscriptions is stuck, and will end with the client's own timeouts")
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

package nats

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/pollmux/pollmux/broker"
)

const closeTimeout = 3 * time.Second

var errLinkClosed = errors.New("the link is closed")

// link records what its callers want. Its sender tells the server.
type link struct {
	service
	report     func(error)
	restored   chan struct{}
	deliveries *deliveryQueue
	stream     stream
	direct     directPermission
	reads      readPlaces

	replyPrefix string        // of the subjects that JetStream replies on
	replyLock   chan struct{} // full while a goroutine subscribes to them
	unsent      chan *request

	open         context.Context // ends at Close
	cancel       context.CancelFunc
	start        sync.Once
	running      sync.WaitGroup
	wake         chan struct{} // asks the sender for a round
	publications chan publication

	mu       sync.Mutex
	rooms    map[string]*room    // by subject
	changed  map[string]struct{} // subjects whose subscription must be ended or made anew
	outage   error               // why no room is heard, or nil
	refusals refusals
	requests requests
}

// room is one wanted subscription. The link's lock guards its state.
type room struct {
	name, subject string
	forReplies    bool // it is no room, but JetStream's replies
	state         roomState
	refusal       error      // why the state is refused
	outcome       chan error // gets the result of joining
}

func (r *room) String() string {
	if r.forReplies {
		return "JetStream's replies on " + r.subject
	}
	return fmt.Sprintf("room %q", r.name)
}

type roomState int

const (
	joining roomState = iota // Subscribe is waiting
	heard
	unconfirmed // the server may not have restored it
	refused     // the server would not, and that has been reported
)

type publication struct {
	subject string
	packet  []byte
	outcome chan error
}

var _ interface {
	broker.KeyedLink
	broker.PagedLink
	broker.MonitoredLink
} = (*link)(nil)

func (s service) Open(deliver func(room string, packet []byte)) broker.Link {
	l := &link{
		service: s, report: func(error) {}, stream: stream{lock: make(chan struct{}, 1)},
		reads:    readPlaces{taken: make(chan struct{}, mostReads)},
		restored: make(chan struct{}, 1), wake: make(chan struct{}, 1), publications: make(chan publication),
		rooms: map[string]*room{}, changed: map[string]struct{}{}, requests: requests{waiting: map[string]*request{}},
		replyPrefix: s.conn.NewInbox() + ".", replyLock: make(chan struct{}, 1), unsent: make(chan *request),
	}
	l.deliveries = newDeliveryQueue(l, deliver)
	l.open, l.cancel = context.WithCancel(context.Background())
	return l
}

func (l *link) ensureStarted() {
	l.start.Do(func() {
		listeners.Store(l, nil)
		l.running.Go(newSender(l).run)
		l.running.Go(l.sendRequests)
	})
}

func (l *link) OnFailure(report func(error)) { l.report = report }

func (l *link) Restored() <-chan struct{} { return l.restored }

func (l *link) UnheardRooms() (count int) {
	overflowing := l.deliveries.overflowing()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, r := range l.rooms {
		if !r.forReplies && r.state != joining && (r.state != heard || l.outage != nil || overflowing) {
			count++
		}
	}
	return count
}

func (l *link) Publish(ctx context.Context, room string, packet []byte) error {
	l.ensureStarted()
	// The sender may hold its copy of the packet for longer than this call lasts.
	p := publication{l.subjects.of(room), bytes.Clone(packet), make(chan error, 1)}
	select {
	case l.publications <- p:
		return l.await(ctx, p.outcome)
	case <-ctx.Done():
		return ctx.Err()
	case <-l.open.Done():
		return errLinkClosed
	}
}

func (l *link) Subscribe(ctx context.Context, name string) error {
	return l.subscribe(ctx, &room{name: name, subject: l.subjects.of(name)})
}

func (l *link) subscribe(ctx context.Context, r *room) error {
	l.ensureStarted()
	r.outcome = make(chan error, 1)
	l.mu.Lock()
	l.rooms[r.subject] = r
	l.change(r.subject)
	l.mu.Unlock()
	err := l.await(ctx, r.outcome)
	if err != nil {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.forget(r.subject)
	}
	return err
}

func (l *link) await(ctx context.Context, outcome <-chan error) error {
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		return ctx.Err()
	case <-l.open.Done():
		return errLinkClosed
	}
}

// Unsubscribe does not wait for the server, and never fails.
func (l *link) Unsubscribe(_ context.Context, name string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget(l.subjects.of(name))
	return nil
}

// forget ends the wish for a subscription. The caller holds the lock.
func (l *link) forget(subject string) {
	if l.rooms[subject] != nil {
		delete(l.rooms, subject)
		l.change(subject)
	}
}

// change gives a subject to the sender's next round. The caller holds the lock.
func (l *link) change(subject string) {
	l.changed[subject] = struct{}{}
	signal(l.wake)
}

// beginOutage counts every room as unheard, until a round succeeds.
func (l *link) beginOutage(cause error) {
	l.mu.Lock()
	known := errors.Is(l.outage, cause)
	l.outage = cause
	for _, r := range l.requests.waiting {
		r.cancel(cause)
	}
	l.mu.Unlock()
	if !known && l.open.Err() == nil {
		l.report(fmt.Errorf("the connection to NATS failed: %w", cause))
	}
}

func (l *link) Close() error {
	l.start.Do(func() {}) // nothing starts from here on
	l.cancel()
	listeners.Delete(l)
	stopped := make(chan struct{})
	go func() {
		l.running.Wait()
		close(stopped)
	}()
	select {
	case <-stopped:
		return nil
	case <-time.After(closeTimeout):
		return errors.New("the connection is stuck; the subscriptions will end when it moves or closes")
	}
}

func signal(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

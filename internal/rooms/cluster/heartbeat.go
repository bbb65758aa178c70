package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

const (
	beatsPerTimeout = 3
	// retryTime is the longest pause after a failure.
	retryTime = time.Second
	// helloTime and two round trips are how long a node waits for a welcome, before
	// it takes those that it has heard for all.
	helloTime = 500 * time.Millisecond
)

// ErrGone is in the error of a call to a node that is not alive.
var ErrGone = errors.New("the node is gone")

var (
	errLeft   = fmt.Errorf("%w: it has shut down", ErrGone)
	errSilent = fmt.Errorf("%w: it fell silent", ErrGone)
	errDeaf   = errors.New("this node does not hear its own heartbeat")
)

// roster is what a node knows of who is alive.
type roster struct {
	peers map[ID]*peer
	// complete is closed once peers has every live node. It is replaced when this
	// node may have been cut off, which then says hello again.
	complete chan struct{}
	failure  error // why it is not complete, if that is known
	beat     uint64
	echo     uint64 // the last of its own beats that the node heard; zero on a link that has no echo
}

// peer is another node. One that has shut down is remembered for its timeout,
// since its last packets may still be on their way.
type peer struct {
	id       ID
	alive    context.Context // ends with errLeft or errSilent
	end      context.CancelCauseFunc
	deadline time.Time
	expiry   *time.Timer
	beat     uint64
}

// State is what a node knows of another.
type State int

// The states of a node.
const (
	Unknown State = iota // never heard, or silent for its timeout
	Alive
	Left // it has just shut down
)

// State tells whether another node is alive.
func (n *Node) State(id ID) State {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch p := n.roster.peers[id]; {
	case p == nil:
		return Unknown
	case p.alive.Err() != nil:
		return Left
	}
	return Alive
}

// Ready starts the node, and waits until it knows which others are alive, and they
// can call it. That takes a round trip, or half a second for the first node.
func (n *Node) Ready(ctx context.Context) error {
	n.Start()
	n.mu.Lock()
	complete := n.roster.complete
	n.mu.Unlock()
	select {
	case <-complete:
	case <-ctx.Done():
	case <-n.open.Done():
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.open.Err() != nil:
		return errClosed
	case isClosed(complete):
		return nil
	}
	return fmt.Errorf("pollmux: the other nodes are not known: %w", errors.Join(n.roster.failure, ctx.Err()))
}

// CutOff returns why this node does not reach the others now, or nil.
func (n *Node) CutOff() error {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.roster.failure
}

// KnowsAll reports whether Ready would return at once.
func (n *Node) KnowsAll() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return isClosed(n.roster.complete)
}

// LinkFailed has the node say hello again, since it may have missed that of another.
func (n *Node) LinkFailed() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.roster.reopen(nil)
	n.beatSoon()
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func (n *Node) arrive() {
	if arrived := n.arriving.Swap(nil); arrived != nil {
		close(*arrived)
	}
}

func (n *Node) run() {
	defer n.arrive()
	unheard := []string{channelOf(n.id), sharedChannel}
	for failing := false; n.open.Err() == nil; {
		began := time.Now()
		var err error
		for len(unheard) > 0 && err == nil {
			if err = n.config.Link.Listen(unheard[0]); err == nil {
				unheard = unheard[1:]
			}
		}
		if err == nil {
			err = n.sendBeat()
		}
		if err != nil && !failing && n.open.Err() == nil {
			n.config.Log("this node's heartbeat does not reach the others", err)
		}
		failing = err != nil
		n.arrive()

		pause := max(n.config.Timeout/beatsPerTimeout, time.Millisecond)
		n.mu.Lock()
		if failing {
			n.roster.reopen(err)
		}
		if n.roster.failure != nil {
			pause = min(pause, retryTime)
		}
		n.mu.Unlock()
		select {
		case <-time.After(pause - time.Since(began)):
		case <-n.beatNow:
		case <-n.open.Done():
		}
	}
}

func (n *Node) sendBeat() error {
	h, news := n.newHeader(kindBeat), n.observer.News()
	n.mu.Lock()
	n.roster.beat++
	complete := n.roster.complete
	h.Beat, h.Hello = n.roster.beat, !isClosed(complete)
	n.mu.Unlock()

	began := time.Now()
	err := n.send(n.open, sharedChannel, h, news)
	if err == nil && h.Hello {
		time.AfterFunc(helloTime+2*time.Since(began), func() { n.endHello(h.Beat, complete) })
	}
	return err
}

// endHello stops waiting for the welcomes to a beat.
func (n *Node) endHello(beat uint64, complete chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	switch r := &n.roster; {
	case complete != r.complete || isClosed(complete):
	case r.echo == 0 || r.echo >= beat:
		r.markComplete()
	default:
		r.failure = errDeaf
		n.beatSoon()
	}
}

func (n *Node) beatSoon() {
	select {
	case n.beatNow <- struct{}{}:
	default:
	}
}

func (r *roster) markComplete() {
	if !isClosed(r.complete) {
		close(r.complete)
	}
	r.failure = nil
}

func (r *roster) reopen(cause error) {
	if isClosed(r.complete) {
		r.complete = make(chan struct{})
	}
	if cause != nil {
		r.failure = cause
	}
}

func (n *Node) hearSelf(h header) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.roster.echo = max(n.roster.echo, h.Beat)
}

// hear counts a node as alive for some time more. The caller holds the lock.
func (n *Node) hear(id ID, lifetime time.Duration) *peer {
	p := n.roster.peers[id]
	if p == nil {
		p = &peer{id: id}
		p.alive, p.end = context.WithCancelCause(context.Background())
		p.expiry = time.AfterFunc(lifetime, func() { n.expire(p) })
		n.roster.peers[id] = p
	}
	p.deadline = time.Now().Add(lifetime)
	p.expiry.Reset(lifetime)
	return p
}

func (n *Node) expire(p *peer) {
	n.mu.Lock()
	if n.roster.peers[p.id] != p || time.Now().Before(p.deadline) || n.open.Err() != nil {
		n.mu.Unlock()
		return
	}
	delete(n.roster.peers, p.id)
	wasAlive := p.alive.Err() == nil
	if wasAlive {
		p.end(errSilent)
		n.roster.reopen(nil) // it may be this node that is cut off
		n.beatSoon()
	}
	n.mu.Unlock()
	if wasAlive {
		n.observer.Gone(p.id)
	}
}

func (n *Node) hearGoodbye(p *peer) {
	p.end(errLeft)
	n.observer.Gone(p.id)
}

// lifetimes is the body of a welcome from a node whose roster is complete: how long
// it still counts each other node as alive.
type lifetimes map[ID]milliseconds

// hearBeat takes a beat, or a welcome, which repeats the number of the last beat.
func (n *Node) hearBeat(from *peer, h header, body []byte) {
	expected, news := uint64(1), body
	if h.Kind == kindWelcome {
		expected, news = 0, nil
	}
	n.mu.Lock()
	fresh, missed := h.Beat > from.beat, h.Beat > from.beat+expected
	from.beat = max(from.beat, h.Beat)
	if h.Hello {
		n.welcome(from)
	}
	n.mu.Unlock()
	if fresh && from.alive.Err() == nil {
		n.observer.Heard(from.id, news, missed)
	}
	if h.Kind == kindWelcome {
		n.adoptRoster(body)
	}
}

// welcome answers a hello. The caller holds the lock.
func (n *Node) welcome(newcomer *peer) {
	var body []byte
	if isClosed(n.roster.complete) {
		known := lifetimes{}
		for id, p := range n.roster.peers {
			if p.alive.Err() == nil {
				known[id] = inMilliseconds(time.Until(p.deadline))
			}
		}
		body, _ = json.Marshal(known) // it has only strings and numbers
	}
	h := n.newHeader(kindWelcome)
	h.Beat = n.roster.beat
	n.sendInBackground(n.open, channelOf(newcomer.id), h, body)
}

// adoptRoster takes the body of a welcome. The observer learns of each node whose news
// it has never had, before the roster counts as complete.
func (n *Node) adoptRoster(body []byte) {
	var known lifetimes
	if json.Unmarshal(body, &known) != nil {
		return
	}
	for id, left := range known {
		if id != n.id && n.adopt(id, left.duration()) {
			n.observer.Heard(id, nil, true)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.roster.markComplete()
}

// adopt adds a node unless it is known, and reports whether none of its beats has come.
func (n *Node) adopt(id ID, lifetime time.Duration) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	p := n.roster.peers[id]
	if p == nil {
		p = n.hear(id, lifetime)
	}
	return p.beat == 0
}

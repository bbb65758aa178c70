package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// maxCallTime bounds every call, so that none is held for ever when a packet is lost.
	maxCallTime = 2 * time.Minute
	// maxServing bounds the calls of other nodes that a node works on at a time.
	maxServing = 1 << 16
	// maxErrorText bounds the text of a handler's error, in bytes.
	maxErrorText = 1 << 10
)

// Handler answers a call, on a goroutine of its own or the local caller's. It may
// keep request, and must not change it. ctx ends when the caller gives up or is
// gone, and at Close. Only the text of an error reaches another node.
type Handler func(ctx context.Context, request []byte) (answer []byte, err error)

// Handle sets the handler of a method. Any goroutine may call it, at any time.
func (n *Node) Handle(method string, h Handler) { n.handlers.Store(method, h) }

// Answer is what one node said to a call, or why it did not.
type Answer struct {
	Node ID
	Body []byte
	Err  error
}

// call waits for answers. The node's lock guards awaited.
type call struct {
	awaited map[ID]bool
	answers chan Answer // has room for one from each
}

// Call runs a method on one node, which may be this one, and waits until it answers,
// it is gone, or ctx ends. It keeps request, which must not change. An error does
// not prove that the handler did not run.
func (n *Node) Call(ctx context.Context, to ID, method string, request []byte) ([]byte, error) {
	ctx, cancel := n.limit(ctx)
	defer cancel()
	if to == n.id {
		return n.handle(ctx, method, request)
	}
	if n.State(to) == Unknown {
		if err := n.Ready(ctx); err != nil {
			return nil, err
		}
	}
	n.mu.Lock()
	p := n.roster.peers[to]
	n.mu.Unlock()
	if p == nil || p.alive.Err() != nil {
		return nil, fmt.Errorf("pollmux: node %q: %w", to, ErrGone)
	}
	answer := n.exchange(ctx, channelOf(to), []*peer{p}, method, request)[0]
	return answer.Body, answer.failure()
}

// CallAll runs a method on every live node, this one included, and returns an Answer
// for each, sorted by node. The error is nil only if all nodes are known, and none of
// the answers has an error. A node that shuts down meanwhile is left out.
func (n *Node) CallAll(ctx context.Context, method string, request []byte) ([]Answer, error) {
	ctx, cancel := n.limit(ctx)
	defer cancel()
	own := make(chan Answer, 1)
	go func() {
		body, err := n.handle(ctx, method, request)
		own <- Answer{n.id, body, err}
	}()
	var answers []Answer
	err := n.Ready(ctx)
	switch peers := n.livePeers(); {
	case err != nil, n.config.Link == nil:
	case len(peers) > 0:
		answers = n.exchange(ctx, sharedChannel, peers, method, request)
	default: // the hello of a first peer may be on its way
		select {
		case err = <-n.sendInBackground(ctx, sharedChannel, n.newCall(ctx, method), request):
		case <-ctx.Done():
			err = fmt.Errorf("pollmux: the other nodes are not known: %w", context.Cause(ctx))
		}
	}
	answers = slices.DeleteFunc(append(answers, <-own), func(a Answer) bool { return errors.Is(a.Err, errLeft) })
	slices.SortFunc(answers, func(a, b Answer) int { return cmp.Compare(a.Node, b.Node) })
	for _, a := range answers {
		err = errors.Join(err, a.failure())
	}
	return answers, err
}

func (a Answer) failure() error {
	if a.Err == nil {
		return nil
	}
	return fmt.Errorf("pollmux: node %s: %w", a.Node, a.Err)
}

// limit returns a context that also ends at Close, and after maxCallTime.
func (n *Node) limit(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, fail := context.WithCancelCause(ctx)
	stop := context.AfterFunc(n.open, func() { fail(errClosed) })
	ctx, cancel := context.WithTimeout(ctx, maxCallTime)
	return ctx, func() { stop(); cancel(); fail(nil) }
}

// Count returns how many nodes are alive, this one included.
func (n *Node) Count() int { return 1 + len(n.livePeers()) }

func (n *Node) livePeers() (peers []*peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.roster.peers {
		if p.alive.Err() == nil {
			peers = append(peers, p)
		}
	}
	return peers
}

// newCall takes a context with a deadline.
func (n *Node) newCall(ctx context.Context, method string) header {
	h := n.newHeader(kindCall)
	deadline, _ := ctx.Deadline()
	h.Method, h.Within = method, inMilliseconds(time.Until(deadline))
	return h
}

// exchange sends a request, and returns one Answer for each peer. ctx has a deadline.
func (n *Node) exchange(ctx context.Context, channel string, peers []*peer, method string, request []byte) (answers []Answer) {
	h := n.newCall(ctx, method)
	c := &call{awaited: map[ID]bool{}, answers: make(chan Answer, len(peers))}
	for _, p := range peers {
		c.awaited[p.id] = true
	}
	n.mu.Lock()
	n.calls[h.Number] = c
	n.mu.Unlock()
	for _, p := range peers {
		stop := context.AfterFunc(p.alive, func() { n.takeAnswer(h.Number, Answer{Node: p.id, Err: context.Cause(p.alive)}) })
		defer stop()
	}

	sending := n.sendInBackground(ctx, channel, h, request)
	var failure error
	for outcome := sending; len(answers) < len(peers) && failure == nil; {
		select {
		case a := <-c.answers:
			answers = append(answers, a)
		case failure = <-outcome:
			outcome = nil
		case <-ctx.Done():
			failure = fmt.Errorf("no answer: %w", context.Cause(ctx))
		}
	}
	if failure != nil {
		go n.cancelCall(channel, h.Number, sending)
		for _, p := range peers {
			n.takeAnswer(h.Number, Answer{Node: p.id, Err: failure})
		}
		for len(answers) < len(peers) {
			answers = append(answers, <-c.answers)
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.calls, h.Number)
	return answers
}

// cancelCall waits until the request has been sent, so as not to overtake it.
func (n *Node) cancelCall(channel string, number uint64, sending <-chan error) {
	<-sending //nolint:errcheck // a request may have arrived despite an error
	if n.open.Err() == nil {
		h := n.newHeader(kindCancel)
		h.Call = number
		_ = n.send(n.open, channel, h, nil) // without it, the handler ends at its deadline
	}
}

// takeAnswer keeps the first answer of each node that a call waits for.
func (n *Node) takeAnswer(number uint64, a Answer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if c := n.calls[number]; c != nil && c.awaited[a.Node] {
		delete(c.awaited, a.Node)
		c.answers <- a
	}
}

func (n *Node) handle(ctx context.Context, method string, request []byte) ([]byte, error) {
	handler, ok := n.handlers.Load(method)
	switch {
	case n.open.Err() != nil:
		return nil, errClosed
	case !ok:
		return nil, fmt.Errorf("it has no method %q", method)
	case len(request) > MaxBody:
		return nil, errTooLarge
	}
	answer, err := handler.(Handler)(ctx, request)
	if len(answer) > MaxBody {
		return nil, errTooLarge
	}
	return answer, err
}

// serve starts the handler of another node's call.
func (n *Node) serve(from *peer, request header, body []byte) {
	key := messageKey{from.id, request.Number}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case n.serving[key] != nil: // the broker has repeated it
		return
	case len(n.serving) >= maxServing:
		go n.answer(n.open, request, nil, fmt.Errorf("it is already working on %d calls", maxServing))
		return
	}
	ctx, cancel := context.WithTimeout(n.open, min(request.Within.duration(), maxCallTime))
	n.serving[key] = cancel
	go func() {
		defer n.stopServing(key)
		defer context.AfterFunc(from.alive, cancel)()
		if answer, err := n.handle(ctx, request.Method, body); ctx.Err() == nil {
			n.answer(ctx, request, answer, err)
		}
	}()
}

func (n *Node) stopServing(key messageKey) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if cancel := n.serving[key]; cancel != nil {
		cancel()
		delete(n.serving, key)
	}
}

func (n *Node) answer(ctx context.Context, request header, body []byte, failure error) {
	h := n.newHeader(kindAnswer)
	h.Call = request.Number
	if failure != nil {
		text := cmp.Or(failure.Error(), "an error without text")
		h.Error, body = text[:min(len(text), maxErrorText)], nil
	}
	if err := n.send(ctx, channelOf(request.From), h, body); err != nil && ctx.Err() == nil {
		n.config.Log("answering another node failed", err)
	}
}

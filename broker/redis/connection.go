package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// connection is one PubSub, from its dial to its first failure.
type connection struct {
	link   *link
	pubsub *goredis.PubSub
	// spare is a channel that is no room's, for the heartbeat. It is random, so
	// each connection to a Cluster tries a random node.
	spare string

	alive   context.Context
	fail    context.CancelCauseFunc
	running sync.WaitGroup
	queued  chan struct{} // wakes write

	delivering      atomic.Bool
	heardFrom       atomic.Bool // since the last heartbeat
	silentIntervals atomic.Int32

	// The link's lock guards the rest.
	unsent, unanswered, toRetry []command
	node                        string // of a Cluster
	role                        role   // of a server behind one address, once it is known
	channels                    int    // as Redis last counted them
	worked                      bool   // Redis has answered for a room
	regained                    bool   // a room is heard again, and Restored has not said so
}

// command is one that Redis answers exactly once.
type command struct {
	verb verb
	room *room // nil for a heartbeat
}

type verb int

const (
	heartbeat verb = iota
	subscribe
	unsubscribe
)

func newConnection(l *link) *connection {
	c := &connection{link: l, spare: "{" + rand.Text() + "}", queued: make(chan struct{}, 1)}
	c.alive, c.fail = context.WithCancelCause(l.open)
	c.pubsub = l.client.Subscribe(c.alive)
	return c
}

// enqueue does nothing on a nil connection. The caller holds the link's lock.
func (c *connection) enqueue(cmd command) {
	if c != nil {
		c.unsent = append(c.unsent, cmd)
		signal(c.queued)
	}
}

// serve returns when the connection has failed and its goroutines have ended.
func (c *connection) serve() {
	c.running.Go(func() { c.fail(c.write()) })
	heartbeats, retries := time.Tick(c.link.pingInterval), time.Tick(slowestRetry)
	for c.alive.Err() == nil {
		select {
		case <-heartbeats:
			c.checkSilence()
		case <-retries:
			c.retry()
		case <-c.alive.Done():
		}
	}
	c.link.disconnected(explainClose(context.Cause(c.alive)))
	_ = c.pubsub.Close() // nothing more can be done with it
	c.running.Wait()
}

// explainClose adds why Redis may have closed a connection, since it does not say.
func explainClose(err error) error {
	for _, closed := range []error{io.EOF, io.ErrUnexpectedEOF, syscall.ECONNRESET, syscall.EPIPE} {
		if errors.Is(err, closed) {
			return fmt.Errorf("%w: Redis stopped, or closed it, as it does at an ACL change or past client-output-buffer-limit", err)
		}
	}
	return err
}

func (c *connection) checkSilence() {
	if !c.heardFrom.Swap(false) {
		silent := c.silentIntervals.Add(1)
		err := fmt.Errorf("nothing was read from Redis for %v", time.Duration(silent)*c.link.pingInterval)
		if silent == 1 {
			c.link.report(err)
		} else if silent >= 3 && !c.delivering.Load() {
			c.fail(err)
		}
	}
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	c.enqueue(command{verb: heartbeat})
}

// retry repeats the refused commands that still matter.
func (c *connection) retry() {
	c.link.mu.Lock()
	defer c.link.mu.Unlock()
	for _, cmd := range c.toRetry {
		wanted := c.link.rooms[cmd.room.name]
		if cmd.verb == subscribe && wanted == cmd.room || cmd.verb == unsubscribe && wanted == nil {
			c.enqueue(cmd)
		}
	}
	c.toRetry = nil
}

// write dials with a first heartbeat, starts the reader, and sends what is queued.
func (c *connection) write() error {
	watch, err := c.chooseWatch()
	if err != nil {
		return err
	}
	if err := c.send([]command{{verb: heartbeat}}); err != nil {
		return err
	}
	c.running.Go(func() { c.fail(c.read()) })
	if watch != nil {
		go watch() // it may be stuck in the client's pool, so the next connection does not wait for it
	}
	for {
		select {
		case <-c.queued:
		case <-c.alive.Done():
			return nil
		}
		c.link.mu.Lock()
		commands := c.unsent
		c.unsent = nil
		c.link.mu.Unlock()
		if err := c.send(commands); err != nil {
			return err
		}
	}
}

// chooseWatch notes which server the connection is about to reach, and returns what
// fails it when that is no longer the right one. A Cluster has watchCluster for that.
func (c *connection) chooseWatch() (watch func(), err error) {
	l := c.link
	switch {
	case l.usesSentinel():
		master, err := l.sentinelMaster(c.alive)
		return func() { c.watchSentinels(master) }, err
	case l.cluster == nil:
		return c.watchRole, nil
	}
	node, err := l.cluster.MasterForKey(c.alive, c.spare)
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	c.node = node.Options().Addr
	return nil, nil
}

func (c *connection) send(commands []command) error {
	c.link.mu.Lock()
	c.unanswered = append(c.unanswered, commands...)
	c.link.mu.Unlock()
	for _, cmd := range commands {
		send := c.pubsub.Unsubscribe
		if cmd.verb == subscribe {
			send = c.pubsub.Subscribe
		}
		if err := send(c.alive, c.channelOf(cmd)); err != nil {
			return err
		}
	}
	return nil
}

func (c *connection) channelOf(cmd command) string {
	if cmd.verb == heartbeat {
		return c.spare
	}
	return c.link.channel(cmd.room.name)
}

func (c *connection) read() error {
	prefix := c.link.channel("")
	for {
		reply, err := c.pubsub.Receive(c.alive)
		if err != nil && !isRefusal(err) {
			return err
		}
		c.heardFrom.Store(true)
		c.silentIntervals.Store(0)
		if message, ok := reply.(*goredis.Message); ok {
			c.delivering.Store(true)
			room, packet := strings.TrimPrefix(message.Channel, prefix), []byte(message.Payload)
			c.link.seen.hear(room, packet)
			c.link.deliver(room, packet)
			c.delivering.Store(false)
			continue
		}
		confirmation, _ := reply.(*goredis.Subscription)
		if err := c.answered(confirmation, err); err != nil {
			c.link.report(err)
		}
	}
}

// answered settles the oldest command with a confirmation or a refusal, and
// returns what should be reported.
func (c *connection) answered(confirmation *goredis.Subscription, refusal error) (report error) {
	l := c.link
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.alive.Err() != nil {
		return nil
	}
	if len(c.unanswered) == 0 || refusal == nil && !c.confirms(confirmation, c.unanswered[0]) {
		c.fail(errors.Join(errors.New("an answer from Redis was not the one expected"), refusal))
		return nil
	}
	cmd := c.unanswered[0]
	c.unanswered = c.unanswered[1:]
	if refusal == nil {
		c.channels = confirmation.Count
	}
	switch {
	case cmd.verb == subscribe:
		c.worked, l.failure = true, nil
		report = c.subscribed(cmd.room, refusal)
	case cmd.verb == unsubscribe && goredis.IsPermissionError(refusal):
		report = fmt.Errorf("unsubscribe from room %q: %w", cmd.room.name, refusal)
	case cmd.verb == unsubscribe && refusal != nil:
		c.toRetry = append(c.toRetry, cmd)
	case goredis.IsMaxClientsError(refusal):
		c.fail(refusal) // the cause of the EOF that follows
	}
	if c.regained && len(c.unanswered) == 0 {
		c.regained = false
		signal(l.restored)
	}
	return report
}

func (c *connection) confirms(answer *goredis.Subscription, cmd command) bool {
	return answer != nil && answer.Channel == c.channelOf(cmd) && (answer.Kind == "subscribe") == (cmd.verb == subscribe) &&
		(cmd.verb != heartbeat || answer.Count == c.channels)
}

// subscribed settles a SUBSCRIBE. The caller holds the link's lock.
func (c *connection) subscribed(r *room, refusal error) (report error) {
	switch {
	case c.link.rooms[r.name] != r: // it was left meanwhile
	case r.state == joining && refusal != nil:
		c.link.turnAway(r, refusal)
	case r.state == joining:
		r.state = heard
		r.outcome <- nil
	case refusal == nil:
		r.state, c.regained = heard, true
	default:
		if r.state != refused {
			report = fmt.Errorf("subscribe again to room %q: %w", r.name, refusal)
		}
		r.state = refused
		c.toRetry = append(c.toRetry, command{subscribe, r})
	}
	return report
}

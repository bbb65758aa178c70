package client

import (
	"context"
	"fmt"
	"net/url"
	"sync"
	"sync/atomic"
	"time"
)

// stableAfter is how long a connection has to last to reset the backoff.
const stableAfter = 5 * time.Second

// State is what a [Client] is doing.
type State string

// A client is Open once OnOpen has returned, Closed for good, and otherwise Connecting.
const (
	Connecting State = "connecting"
	Open       State = "open"
	Closed     State = "closed"
)

// Client is a connection to a server, renewed whenever it is lost. Any goroutine may use it.
type Client struct {
	address *url.URL
	options Options
	life    context.Context // Close ends it, once it has written what it could
	end     context.CancelFunc
	started sync.Once
	closed  sync.Once
	lastID  atomic.Uint64
	hooks   *mailbox[func()]
	backlog *backlog
	done    chan struct{}
	present map[string]presence // by room; only hooks touch it
	// spentTokens counts the attempts in which the WebSocket may have used up a token that
	// HTTP needed. Only stayConnected touches it.
	spentTokens int

	mu        sync.Mutex // guards the fields below, and those of Conn and Room that say so
	changed   condition  // the state, or the room in a queue
	state     State
	conn      *Conn
	closure   *Closure // of the last connection or attempt
	queue     queue
	listeners map[string][]*listener // by path; a slice is replaced, never changed
	follows   []*Room                // those that have not stopped, oldest first
	rooms     map[string]*sharedRoom // by name
	early     earlyFrames
}

// New returns a client for a ws, wss, http or https address. It begins to connect at the first
// Connect, Send, Request, Stream or Follow, so listeners added before that miss nothing.
func New(address string, options Options) (*Client, error) {
	u, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	if options, err = options.withDefaults(); err != nil {
		return nil, err
	}
	c := &Client{
		address: u, options: options, state: Connecting,
		backlog: &backlog{limit: options.MaxBuffered}, done: make(chan struct{}),
		present: map[string]presence{}, listeners: map[string][]*listener{}, rooms: map[string]*sharedRoom{},
	}
	c.early.client = c
	c.hooks = newMailbox[func()](c.backlog)
	c.life, c.end = context.WithCancel(context.Background())
	return c, nil
}

// Connect waits until the client is open. If an attempt fails first, it returns that
// attempt's [Closure], and the client goes on trying until it is closed.
func (c *Client) Connect(ctx context.Context) error {
	c.start()
	c.mu.Lock()
	defer c.mu.Unlock()
	for earlier := c.closure; c.state != Open; {
		if c.closure != earlier {
			return *c.closure
		}
		if c.state == Closed {
			return ErrClosed
		}
		if err := c.changed.wait(ctx, &c.mu); err != nil {
			return err
		}
	}
	return nil
}

// State returns what the client is doing now.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.state
}

// Done is closed when the client has closed for good, and its last hook has returned.
func (c *Client) Done() <-chan struct{} { return c.done }

// Close closes the client for good, with code 1000. If it is open, what has been sent is
// written first, for up to Timeout. Unanswered requests fail, and messages that no hook has
// had yet are dropped. The error counts the calls of Send whose message never left.
func (c *Client) Close() (err error) {
	c.closed.Do(func() { err = c.close() })
	return err
}

func (c *Client) close() error {
	c.mu.Lock()
	conn := c.conn
	c.setState(Closed)
	c.mu.Unlock()
	if conn != nil {
		notify(conn.hasWork)
		select {
		case <-conn.ctx.Done():
		case <-time.After(c.options.Timeout):
		}
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.follows) > 0 {
		c.follows[0].end(stopped)
	}
	c.end()
	c.start() // so that Done closes
	return c.discardQueue(ErrClosed)
}

func (c *Client) start() {
	c.started.Do(func() {
		go c.stayConnected()
		go c.runHooks()
	})
}

// setState needs c.mu. Closed is final.
func (c *Client) setState(state State) {
	if c.state != Closed {
		c.state = state
	}
	c.changed.broadcast()
}

func (c *Client) stayConnected() {
	defer c.hooks.close(nil)
	for failures := 0; ; failures++ {
		closure, lasted := c.connectOnce()
		if lasted >= stableAfter {
			failures = 0
		}
		var retryIn time.Duration
		if c.State() != Closed && c.options.ShouldReconnect(closure) {
			retryIn = c.options.backoff(failures)
		}
		if !c.announce(closure, retryIn) {
			return
		}
		select {
		case <-time.After(retryIn):
		case <-c.life.Done():
		}
	}
}

// announce tells everyone how an attempt ended, and returns whether another follows.
func (c *Client) announce(closure Closure, retryIn time.Duration) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.closure = &closure
	c.changed.broadcast()
	if c.state == Closed {
		retryIn = 0
	} else if retryIn == 0 {
		c.setState(Closed)
		c.report(c.discardQueue(fmt.Errorf("%w (%w)", ErrClosed, closure)))
	}
	c.hooks.put(func() {
		clear(c.present)
		if c.options.OnClose != nil {
			c.options.OnClose(closure, retryIn)
		}
	}, 0)
	return retryIn > 0
}

func (c *Client) runHooks() {
	defer close(c.done)
	for {
		hook, ok := c.hooks.take()
		if !ok {
			return
		}
		hook()
	}
}

// report hands err to OnError, unless it is nil.
func (c *Client) report(err error) {
	if err != nil {
		c.hooks.put(func() { c.options.OnError(err) }, 256)
	}
}

// Package cluster lets the nodes on one broker know which of them are alive, and
// call each other.
//
// Every node publishes one heartbeat on a channel that all hear, and has a channel
// of its own for calls and answers. docs/formats.md has the format. Like all else
// on a broker's link, a message arrives at most once.
package cluster

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
)

// IDLength is the length of every ID.
const IDLength = 12

// ID names a node for one life. It is random, and made of A-Z a-z 0-9 - and _.
type ID string

// sharedChannel is one byte longer than the longest name of a room. So no release
// lets it be used as one, and every ACL that covers all rooms covers it.
var sharedChannel = "nodes" + strings.Repeat("-", 257-len("nodes"))

func channelOf(id ID) string { return sharedChannel + string(id) }

// IsChannel reports whether a name at the broker is the cluster's, and not a room.
func IsChannel(name string) bool { return strings.HasPrefix(name, sharedChannel) }

var errClosed = fmt.Errorf("pollmux: the router has shut down: %w", protocol.ErrClosed)

// Link is the broker. Its calls return within seconds.
type Link interface {
	// Listen has the channel's packets given to Receive from now on.
	Listen(channel string) error
	// Publish keeps packet.
	Publish(channel string, packet []byte) error
}

// Observer rides on the heartbeats. Its methods must not wait.
type Observer interface {
	// News returns what goes out with this node's next heartbeat.
	News() []byte
	// Heard takes the news of another node. missed says that some before it were lost.
	Heard(from ID, news []byte, missed bool)
	// Gone tells that a node has shut down, or has been silent for its timeout.
	Gone(id ID)
}

// Config is what a Node needs.
type Config struct {
	// Link is nil without a broker. The node is then a cluster of one.
	Link Link
	// Timeout is how long the others count this node as alive after it falls silent.
	Timeout time.Duration
	// Log reports a failure that has no caller to return to.
	Log func(msg string, err error)
}

// Node is one router's part in the cluster. It is safe for concurrent use.
type Node struct {
	config   Config
	id       ID
	made     time.Time
	observer Observer
	handlers sync.Map // from a method's name to its Handler

	open     context.Context // ends at Close
	cancel   context.CancelFunc
	start    sync.Once
	beatNow  chan struct{}
	arriving atomic.Pointer[chan struct{}] // from Start until the first beat has been tried, which closes it
	messages atomic.Uint64                 // numbers those that are sent

	mu       sync.Mutex // guards the rest
	roster   roster
	calls    map[uint64]*call // that wait for answers, by the number of their request
	serving  map[messageKey]context.CancelFunc
	assembly assembly
}

// New returns a node that does nothing until Start or its first call.
func New(config Config) *Node {
	var id [IDLength * 6 / 8]byte
	rand.Read(id[:])
	n := &Node{
		config: config, id: ID(base64.RawURLEncoding.EncodeToString(id[:])), made: time.Now(), observer: nobody{},
		beatNow: make(chan struct{}, 1), calls: map[uint64]*call{}, serving: map[messageKey]context.CancelFunc{},
		roster: roster{peers: map[ID]*peer{}, complete: make(chan struct{})},
	}
	n.open, n.cancel = context.WithCancel(context.Background())
	if config.Link == nil {
		close(n.roster.complete)
	}
	return n
}

// ID returns the node's name.
func (n *Node) ID() ID { return n.id }

// Uptime returns the time since New.
func (n *Node) Uptime() time.Duration { return time.Since(n.made) }

// Observe sets the one observer. Call it before Start.
func (n *Node) Observe(o Observer) { n.observer = o }

// Start makes the node known to the others, in the background. Calling it again is cheap.
func (n *Node) Start() {
	n.start.Do(func() {
		if n.config.Link != nil {
			n.arriving.Store(new(make(chan struct{})))
			go n.run()
		}
	})
}

// Arriving returns a channel while the node has started, and has not yet tried to make
// itself known. It is closed after that try. At other times it returns nil.
func (n *Node) Arriving() <-chan struct{} {
	if arrived := n.arriving.Load(); arrived != nil {
		return *arrived
	}
	return nil
}

// Close ends all calls from and to the node, and tells the others that it has left.
func (n *Node) Close() {
	const goodbyeTime = 2 * time.Second
	n.start.Do(func() {})
	n.cancel()
	n.mu.Lock()
	known := n.roster.beat > 0
	for _, p := range n.roster.peers {
		p.expiry.Stop()
	}
	n.assembly.dropAll()
	n.mu.Unlock()
	if known {
		select {
		case <-n.sendInBackground(n.open, sharedChannel, n.newHeader(kindGoodbye), nil): //nolint:errcheck // without it, the node times out
		case <-time.After(goodbyeTime):
		}
	}
}

// Receive takes a packet from one of the cluster's channels. It borrows the packet,
// and does not wait.
func (n *Node) Receive(packet []byte) {
	h, part, err := parsePacket(packet)
	if err == nil && n.open.Err() == nil {
		err = n.receive(h, part)
	}
	if err != nil {
		n.config.Log("a message from another node was dropped", err)
	}
}

func (n *Node) receive(h header, part []byte) error {
	if h.From == n.id {
		n.hearSelf(h)
		return nil
	}
	n.mu.Lock()
	from := n.hear(h.From, h.Timeout.duration())
	body, whole, err := n.assemble(h, part)
	n.mu.Unlock()
	if !whole {
		return err
	}
	switch h.Kind { // a later release may add kinds
	case kindBeat, kindWelcome:
		n.hearBeat(from, h, body)
	case kindGoodbye:
		n.hearGoodbye(from)
	case kindCall:
		n.serve(from, h, body)
	case kindCancel:
		n.stopServing(messageKey{h.From, h.Call})
	case kindAnswer:
		answer := Answer{Node: h.From, Body: body}
		if h.Error != "" {
			answer.Err = errors.New(h.Error)
		}
		n.takeAnswer(h.Call, answer)
	}
	return nil
}

type nobody struct{}

func (nobody) News() []byte           { return nil }
func (nobody) Heard(ID, []byte, bool) {}
func (nobody) Gone(ID)                {}

// Package session keeps the state of clients that have no connection of their own, and
// takes their requests to it from any node.
package session

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"errors"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

const (
	secretSize = 18 // bytes

	// IDLength is the length of every id: the node's name, and then the secret.
	IDLength = cluster.IDLength + secretSize*8/6

	// DefaultLimit bounds the table of a router that does not bound its connections.
	DefaultLimit = 100_000

	// readyTime is how long Add waits for the broker.
	readyTime = 2 * time.Second
)

// The errors of a Table.
var (
	ErrUnknown = errors.New("the session is unknown, or has ended")
	ErrFull    = errors.New("the server is at its limit of sessions")
)

// Session is one client's state.
type Session interface {
	// Serve answers a request. Calls may overlap, and are in no order. It must return soon
	// after ctx ends, which it does when the caller has gone. It may keep the request's
	// body, and must not change it, or later that of the response.
	Serve(ctx context.Context, r Request) Response
	// Expire is called once, after the table has removed a session for being idle.
	Expire()
}

// Table has the sessions of one transport on one node. It is safe for concurrent use.
type Table struct {
	Holder
	node   *cluster.Node
	method string

	mu      sync.Mutex // guards the rest, and the entries
	entries map[string]*entry
}

type entry struct {
	Session
	idle     time.Duration
	requests int // being served
	lastUsed time.Time
	expiry   *time.Timer
}

// NewTable returns the table that other nodes reach under name. A node has one for a name.
func NewTable(node *cluster.Node, name string) *Table {
	t := &Table{
		node: node, method: "session." + name,
		entries: map[string]*entry{},
	}
	node.Handle(t.method, t.serveCall)
	return t
}

// Add returns the id of a new session, or ErrFull if the table has limit of them. The id is a
// secret, made of A-Z a-z 0-9 - and _. The session expires when it has served no request for
// idle. Add waits a little for the broker, so that other nodes can use the id at once.
func (t *Table) Add(ctx context.Context, s Session, idle time.Duration, limit int) (id string, err error) {
	if t.node.CutOff() == nil {
		ctx, cancel := context.WithTimeout(ctx, readyTime)
		defer cancel()
		_ = t.node.Ready(ctx) // without the others, this node still serves the session
	}
	var secret [secretSize]byte
	rand.Read(secret[:])
	id = string(t.node.ID()) + base64.RawURLEncoding.EncodeToString(secret[:])

	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.entries) >= limit {
		return "", ErrFull
	}
	t.entries[id] = &entry{Session: s, idle: idle, lastUsed: time.Now(), expiry: time.AfterFunc(idle, func() { t.expire(id) })}
	return id, nil
}

// Remove forgets a session. Requests that it is serving go on.
func (t *Table) Remove(id string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[id]; e != nil {
		e.expiry.Stop()
		delete(t.entries, id)
	}
}

// Local returns the session if this node has it, or else nil.
func (t *Table) Local(id string) Session {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[id]; e != nil {
		return e.Session
	}
	return nil
}

func (t *Table) expire(id string) {
	t.mu.Lock()
	e := t.entries[id]
	expired := e != nil && e.requests == 0 && time.Since(e.lastUsed) >= e.idle
	if expired {
		delete(t.entries, id)
	}
	t.mu.Unlock()
	if expired {
		e.Expire()
	}
}

func (t *Table) serve(ctx context.Context, id string, r Request) (Response, error) {
	t.mu.Lock()
	e := t.entries[id]
	if e == nil {
		t.mu.Unlock()
		return Response{}, ErrUnknown
	}
	e.requests++
	t.mu.Unlock()

	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if e.requests--; e.requests == 0 && t.entries[id] == e {
			e.lastUsed = time.Now()
			e.expiry.Reset(e.idle)
		}
	}()
	return e.Serve(ctx, r), nil
}

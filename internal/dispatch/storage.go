package dispatch

import (
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/exec"
)

// storage is what only some sockets need.
type storage struct {
	// Fixed before the connection opens.
	session   *session    // set when a function, not the routes, gets the messages
	inherited map[any]any // values of the request's context

	expecting atomic.Bool  // there are requests or streams
	failing   atomic.Int32 // running messages with an Error
	answered  *request     // from Inspect to Job; owned by the loop

	mu       sync.Mutex // guards the rest
	values   map[string]any
	requests map[string]*request
	streams  map[string]*stream
	cancels  []earlyCancel
}

var noStorage storage

// noteExpecting needs mu.
func (st *storage) noteExpecting() { st.expecting.Store(len(st.requests)+len(st.streams) > 0) }

// stored returns the storage, for reading the fields that need no lock.
func (s *Socket) stored() *storage {
	if st := s.storage.Load(); st != nil {
		return st
	}
	return &noStorage
}

func (s *Socket) needStorage() *storage { return exec.Need(&s.storage) }

// Set stores a value for the life of the connection.
func (s *Socket) Set(key string, value any) {
	st := s.needStorage()
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.values == nil {
		st.values = map[string]any{}
	}
	st.values[key] = value
}

// Get returns a value stored with Set.
func (s *Socket) Get(key string) (any, bool) {
	st := s.storage.Load()
	if st == nil {
		return nil, false
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	value, ok := st.values[key]
	return value, ok
}

// Delete removes a value stored with Set.
func (s *Socket) Delete(key string) {
	if st := s.storage.Load(); st != nil {
		st.mu.Lock()
		defer st.mu.Unlock()
		delete(st.values, key)
	}
}

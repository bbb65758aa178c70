package netpoll

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// ErrPoolClosed is returned by Add after the Pool has been closed.
var ErrPoolClosed = errors.New("netpoll: pool is closed")

// Config holds the limits of a set of connections. A zero field means its
// default. A Config must not change once a connection uses it.
type Config struct {
	// MaxQueue bounds the bytes from Send that wait for the peer to read, and, apart
	// from them, those from Offer. Default 4 MiB.
	MaxQueue int
	// WriteTimeout ends a connection whose peer takes nothing of its queue. Default 10 s.
	WriteTimeout time.Duration
	// Linger is how long the peer has to close once it has had all that came before
	// CloseWrite. Default 2 s.
	Linger time.Duration
	// Tick is the longest gap between checks of the timeouts, and between calls
	// of a Ticker. Default 1 s.
	Tick time.Duration
}

var defaultConfig Config

// Pool is a fixed set of workers. Its methods are safe for concurrent use.
type Pool struct {
	workers  []*worker
	cores    atomic.Int32  // GOMAXPROCS at the last sweep
	tie      atomic.Uint32 // where leastBusy looks first, as a fraction of 2³²
	watchdog watchdog
	running  sync.WaitGroup // workers and fallback goroutines
	closing  sync.Once
}

// NewPool starts the given number of workers.
func NewPool(workers int) (*Pool, error) {
	if workers < 1 {
		return nil, fmt.Errorf("netpoll: a pool needs at least one worker, got %d", workers)
	}
	p := new(Pool)
	p.countCores()
	for index := range workers {
		w, err := newWorker(p, index)
		if err != nil {
			for _, w := range p.workers {
				w.poller.close()
			}
			return nil, fmt.Errorf("netpoll: starting a worker: %w", err)
		}
		p.workers = append(p.workers, w)
	}
	p.watchdog.start(p.workers)
	p.running.Add(workers)
	for _, w := range p.workers {
		w.runners.Go(w.loop)
	}
	return p, nil
}

// Workers returns the number of workers.
func (p *Pool) Workers() int { return len(p.workers) }

// Add gives conn to the least busy worker, which soon calls handler for the
// first time. The caller must not use conn again, even after an error.
// early holds bytes already read from conn, if any. config may be nil.
func (p *Pool) Add(conn net.Conn, early []byte, handler Handler, config *Config) (*Conn, error) {
	c := p.leastBusy().newConn(early, handler, config)
	if err := c.adopt(conn); err != nil {
		c.setup = &setup{worker: c.worker, config: c.config, fallback: newFallback(conn, err)}
	}
	return c.start()
}

// AddDescriptor is Add for a connected stream socket in non-blocking mode that
// package net does not know, which saves six system calls. The Pool closes it, even
// after an error. A build that is not [Native] leaves it open, and returns an error.
func (p *Pool) AddDescriptor(fd int, early []byte, handler Handler, config *Config) (*Conn, error) {
	if !Native {
		return nil, fmt.Errorf("netpoll: this build cannot poll a descriptor: %w", errors.ErrUnsupported)
	}
	c := p.leastBusy().newConn(early, handler, config)
	c.fd = int32(fd)
	return c.start()
}

// AddVirtual is Add for a connection without a socket, whose transport lives in
// memory. It has a place on a worker, and so ticks, Wake, Post, Lend and Each. Its
// Data is always empty, Send and Offer fail, and any close releases it at once.
// It joins the worker of beside, if that is a connection of this Pool.
func (p *Pool) AddVirtual(handler Handler, config *Config, beside *Conn) (*Conn, error) {
	if beside != nil && beside.worker.pool == p {
		return beside.worker.newConn(nil, handler, config).start()
	}
	return p.leastBusy().newConn(nil, handler, config).start()
}

func (w *worker) newConn(early []byte, handler Handler, config *Config) *Conn {
	config = cmp.Or(config, &defaultConfig)
	shared := w.lastSetup.Load()
	if shared == nil || shared.config != config {
		shared = &setup{worker: w, config: config}
		w.lastSetup.Store(shared)
	}
	c := &Conn{setup: shared, handler: handler, fd: noDescriptor, slot: noSlot}
	if len(early) > 0 {
		c.unread = new(bytes.Clone(early))
	}
	return c
}

func (c *Conn) start() (*Conn, error) {
	w := c.worker
	w.load.Add(1)
	c.woken.Store(true)
	if !w.post(task{conn: c}) {
		w.load.Add(-1)
		if c.fallback != nil {
			_ = c.fallback.conn.Close()
		} else if c.polled() {
			closeDescriptor(c.fd)
		}
		return nil, ErrPoolClosed
	}
	return c, nil
}

// leastBusy breaks ties in steps of the golden ratio, which keep time with no
// pattern of arrivals, such as short and long connections in turn.
func (p *Pool) leastBusy() *worker {
	const goldenStep = 0x9e3779b9
	first := int(uint64(p.tie.Load()) * uint64(len(p.workers)) >> 32)
	best, least, tied := p.workers[first], p.workers[first].load.Load(), false
	for i := 1; i < len(p.workers); i++ {
		w := p.workers[(first+i)%len(p.workers)]
		switch load := w.load.Load(); {
		case load < least:
			best, least, tied = w, load, false
		case load == least:
			tied = true
		}
	}
	if tied {
		p.tie.Add(goldenStep)
	}
	return best
}

// Each calls visit for every open connection that was added before the call. It
// returns at once; visit runs on the connection's worker and must not block. A worker
// serves its connections between visits, and finishes one call of Each before the next.
func (p *Pool) Each(visit func(*Conn)) {
	for _, w := range p.workers {
		w.post(task{call: func() { w.each(visit) }})
	}
}

// Close aborts the remaining connections, gives each handler its last call,
// and waits until the pool's goroutines have ended.
func (p *Pool) Close() {
	p.closing.Do(func() {
		for _, w := range p.workers {
			w.post(task{call: w.stop})
		}
		p.running.Wait()
		p.watchdog.stop()
	})
}

package nats

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"
)

const (
	mostReads   = 4096
	fewestReads = 2
)

var errNoPlace = fmt.Errorf("the connection to NATS is busy with other rooms' history: %w", context.DeadlineExceeded)

// readPlaces bounds the reads in progress. Their replies share one connection, so too many
// at once would all time out, and their late replies would hold up the next tries.
//
// A read that times out closes its own place and all that are free. A quick one opens one again.
type readPlaces struct {
	taken chan struct{} // has a value for each read, and for each closed place

	mu     sync.Mutex
	closed int
}

// use calls read in a place. It waits for one only while the read would have enough time left.
func (p *readPlaces) use(ctx context.Context, read func() error) error {
	allowed := time.Duration(math.MaxInt64)
	if deadline, ok := ctx.Deadline(); ok {
		allowed = time.Until(deadline)
	}
	select {
	case p.taken <- struct{}{}:
	case <-time.After(max(allowed/3, time.Millisecond)):
		return errNoPlace
	case <-ctx.Done():
		return ctx.Err()
	}
	began := time.Now()
	err := read()
	if errors.Is(err, context.DeadlineExceeded) {
		p.leaveAndClose()
	} else {
		p.leave(err == nil && time.Since(began) < allowed/5)
	}
	return err
}

func (p *readPlaces) leave(quick bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	<-p.taken
	if quick && p.closed > 0 {
		p.closed--
		<-p.taken
	}
}

func (p *readPlaces) leaveAndClose() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed == mostReads-fewestReads {
		<-p.taken
		return
	}
	for p.closed++; p.closed < mostReads-fewestReads; p.closed++ {
		select {
		case p.taken <- struct{}{}:
		default:
			return
		}
	}
}

package netpoll

import (
	"sync/atomic"
	"time"
)

const (
	watchInterval = time.Millisecond
	// The watchdog sleeps after this many looks in a row that found no new Lease.
	idleLooks = 10
)

// watchdog takes the loop from a handler that holds one Lease for two looks.
type watchdog struct {
	asleep atomic.Bool
	alarm  chan struct{} // capacity 1; closed to stop
	done   chan struct{}
}

func (d *watchdog) start(workers []*worker) {
	d.alarm, d.done = make(chan struct{}, 1), make(chan struct{})
	d.asleep.Store(true)
	go func() {
		defer close(d.done)
		seen := make([]uint64, len(workers))
		for range d.alarm {
			clear(seen) // two looks count only with a sleep between them
			d.watch(workers, seen)
		}
	}()
}

// stop is called when no worker is left to rouse the watchdog.
func (d *watchdog) stop() {
	close(d.alarm)
	<-d.done
}

func (d *watchdog) rouse() {
	if d.asleep.Load() && d.asleep.Swap(false) {
		d.alarm <- struct{}{}
	}
}

func (d *watchdog) watch(workers []*worker, seen []uint64) {
	for idle := 0; ; time.Sleep(watchInterval) {
		idle++
		if look(workers, seen) {
			idle = 0
		}
		if idle < idleLooks {
			continue
		}
		// A Lease that began before asleep was set has not roused anyone.
		d.asleep.Store(true)
		if !look(workers, seen) || !d.asleep.Swap(false) {
			return
		}
		idle = 0
	}
}

// look reports whether any worker has lent its loop since the last look.
func look(workers []*worker, seen []uint64) (active bool) {
	for i, w := range workers {
		token := w.lease.Load()
		lent := token%2 == 1
		if lent && token == seen[i] {
			w.handOff(token, true)
		}
		active = active || lent || token != seen[i]
		seen[i] = token
	}
	return active
}

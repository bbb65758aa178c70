//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pollmux/pollmux/internal/tools/load/child"
	"github.com/pollmux/pollmux/internal/tools/simsocket"
	"github.com/pollmux/pollmux/router"
)

const (
	room        = "all"
	messageSize = 128
	patience    = 2 * time.Minute
	idleTime    = 3 * time.Second
	// firstConns open before the baseline is taken, so that what a server allocates
	// only once is not charged to its connections.
	firstConns = 16
)

// figures is what one trial measured.
type figures struct {
	Bytes, BytesInRoom, Objects float64 // for each connection
	Collection                  time.Duration
	IdlePercent                 float64
	Deliveries                  int

	Connect, Join, Publish, Heartbeat, Disconnect, Shutdown job
}

// job is something that the server does to all connections.
type job struct {
	Took, CPU time.Duration
	Turns     simsocket.Turns
}

// server is a trial in progress.
type server struct {
	trial
	figures
	ws      *router.Router
	clients clients
}

func measure(t trial) (figures, error) {
	// The first heartbeat must come after the steps before it, at any size.
	heartbeat := 8*time.Second + time.Duration(t.Conns)*17*time.Microsecond
	s := &server{trial: t, ws: router.New(router.WithWorkers(t.Workers), router.WithHeartbeat(heartbeat, 30*time.Second))}
	s.ws.Use(func(c *router.Context) {
		if c.Error = c.Join(room); c.Error == nil {
			c.Error = c.Send(c.Data())
		}
	})
	if err := s.start(); err != nil {
		return figures{}, err
	}
	defer s.clients.close()
	for _, step := range []struct {
		name string
		run  func() error
	}{
		{"connect", s.connect}, {"collect", s.collect}, {"publish", s.publish}, {"idle", s.idle}, {"heartbeat", s.heartbeat},
		{"disconnect", s.disconnect}, {"reconnect", s.reconnect}, {"shutdown", s.shutDown},
	} {
		fmt.Fprintf(os.Stderr, "%v: %s\n", t, step.name)
		if err := s.profiled(step.name, step.run); err != nil {
			return figures{}, fmt.Errorf("%s: %w", step.name, err)
		}
	}
	return s.figures, nil
}

// start has the router make its workers, for a few real connections that come and go.
func (s *server) start() error {
	first, err := listen(s.ws)
	if err != nil {
		return err
	}
	defer first.close()
	if err := first.connect(firstConns); err != nil {
		return err
	}
	if simsocket.Workers() == 0 {
		return errors.New("build it with -tags simsockets")
	}
	first.close()
	s.clients = first
	if !s.Real {
		simsocket.Reserve(2*s.Conns, joinMessage)
		s.clients = &simulatedClients{ws: s.ws}
	}
	return simsocket.Closed.Await(firstConns, patience)
}

func (s *server) profiled(name string, step func() error) error {
	if s.Profiles == "" {
		return step()
	}
	cpu, cpuErr := os.Create(filepath.Join(s.Profiles, name+".cpu"))
	heap, heapErr := os.Create(filepath.Join(s.Profiles, name+".heap"))
	if err := errors.Join(cpuErr, heapErr); err != nil {
		return err
	}
	err := errors.Join(pprof.StartCPUProfile(cpu), step())
	pprof.StopCPUProfile()
	runtime.GC() // a heap profile ends at the last collection
	return errors.Join(err, pprof.WriteHeapProfile(heap), cpu.Close(), heap.Close())
}

func cpuTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_PROCESS_CPUTIME_ID, &now) // every Linux has this clock
	return time.Duration(now.Nano())
}

func timed(work func() error) (job, error) {
	simsocket.TakeTurns()
	start, cpu := time.Now(), cpuTime()
	err := work()
	j := job{Took: time.Since(start), CPU: cpuTime() - cpu}
	time.Sleep(20 * time.Millisecond) // a turn counts when it ends
	j.Turns = simsocket.TakeTurns()
	return j, err
}

// forAll calls act, and waits for one more event on each connection.
func (s *server) forAll(events *simsocket.Counter, act func() error) error {
	goal := events.Count() + s.Conns
	if err := act(); err != nil {
		return err
	}
	return events.Await(goal, patience)
}

func weigh() (resident, objects float64) {
	child.Settle()
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return float64(child.ReadUsage().Resident), float64(memory.HeapObjects)
}

func (s *server) openAll() error {
	return s.forAll(&simsocket.Upgraded, func() error { return s.clients.connect(s.Conns) })
}

func (s *server) joinAll() error { return s.forAll(&simsocket.Delivered, s.clients.join) }

func (s *server) connect() (err error) {
	empty, emptyObjects := weigh()
	if s.Connect, err = timed(s.openAll); err != nil {
		return err
	}
	connected, _ := weigh()
	if s.Join, err = timed(s.joinAll); err != nil {
		return err
	}
	joined, objects := weigh()
	conns := float64(s.Conns)
	s.Bytes, s.BytesInRoom, s.Objects = (connected-empty)/conns, (joined-empty)/conns, (objects-emptyObjects)/conns
	return nil
}

func (s *server) collect() error {
	before := cpuTime()
	runtime.GC()
	s.Collection = cpuTime() - before
	return nil
}

func (s *server) publish() (err error) {
	message, publishes := []byte(strings.Repeat("m", messageSize)), 5
	if !s.Real {
		publishes = min(max(5_000_000/s.Conns, publishes), 500)
	}
	s.Publish, err = timed(func() (err error) {
		for i := 0; i < publishes && err == nil; i++ {
			err = s.forAll(&simsocket.Delivered, func() error { return s.ws.Publish(room, message) })
		}
		return err
	})
	s.Deliveries = publishes * s.Conns
	s.Publish.Took /= time.Duration(publishes)
	return err
}

func (s *server) idle() error {
	before := cpuTime()
	time.Sleep(idleTime)
	s.IdlePercent = 100 * float64(cpuTime()-before) / float64(idleTime)
	if simsocket.Pinged.Count() > 0 {
		return errors.New("the heartbeats began too early, because the steps before were slow: the machine must be idle")
	}
	return nil
}

// heartbeat lasts until the sweep after the last pong.
func (s *server) heartbeat() (err error) {
	s.Heartbeat, err = timed(func() error {
		defer time.Sleep(1500 * time.Millisecond)
		return simsocket.Pinged.Await(s.Conns, patience)
	})
	if members := s.ws.Members(room); members != s.Conns {
		return fmt.Errorf("only %d of %d are still in the room", members, s.Conns)
	}
	return err
}

// closeAll checks that each connection got a Close frame.
func (s *server) closeAll(act func() error) (job, error) {
	return timed(func() error {
		return s.forAll(&simsocket.Dismissed, func() error { return s.forAll(&simsocket.Closed, act) })
	})
}

func (s *server) disconnect() (err error) {
	s.Disconnect, err = s.closeAll(func() error { return s.ws.Disconnect(room, router.StatusGoingAway, "") })
	return err
}

func (s *server) reconnect() error {
	if err := s.openAll(); err != nil {
		return err
	}
	err := s.joinAll()
	child.Settle()
	return err
}

func (s *server) shutDown() (err error) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	s.Shutdown, err = s.closeAll(func() error { return s.ws.Shutdown(ctx) })
	return err
}

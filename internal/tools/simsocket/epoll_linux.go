package simsocket

import (
	"encoding/binary"
	"math"
	"time"

	"golang.org/x/sys/unix"
)

// bellData marks the events of an epoll's bell.
const bellData = math.MinInt32

// epoll is the simulated part of a real, level-triggered epoll set.
type epoll struct {
	ready    ring
	bell     int       // an eventfd in the real set, which wakes a worker that sleeps on it
	idle     bool      // the last poll found nothing
	lastPoll time.Time // zero if the worker has slept since
}

// ring is a queue of socket numbers, with room for every socket.
type ring struct {
	slots       []int32
	first, size int
}

func (r *ring) push(n int32) {
	r.slots[(r.first+r.size)%len(r.slots)] = n
	r.size++
}

func (r *ring) pop() int32 {
	n := r.slots[r.first]
	r.first, r.size = (r.first+1)%len(r.slots), r.size-1
	return n
}

func (s *socket) events() (events uint32) {
	if s.input != 0 {
		events |= unix.EPOLLIN
	}
	if s.input&endOfStream != 0 {
		events |= unix.EPOLLRDHUP
	}
	return events & uint32(s.interest)
}

// listIfReady needs the kernel's lock.
func listIfReady(n int32) {
	s := &kernel.sockets[n]
	if s.listed || s.events() == 0 {
		return
	}
	e := kernel.epolls[int(s.epoll)]
	s.listed = true
	if e.ready.push(n); e.idle {
		e.idle = false
		_, _ = unix.Write(e.bell, binary.NativeEndian.AppendUint64(nil, 1)) // an eventfd takes it
	}
}

// Workers returns how many epoll sets netpoll has made here: 0 without the build tag.
func Workers() int {
	kernel.Lock()
	defer kernel.Unlock()
	return len(kernel.epolls)
}

// EpollControl is epoll_ctl(2).
func EpollControl(set, op int, fd int32, event unix.EpollEvent) error {
	kernel.Lock()
	defer kernel.Unlock()
	if kernel.epolls[set] == nil {
		if err := addEpoll(set); err != nil {
			return err
		}
	}
	if fd < firstDescriptor {
		return unix.EpollCtl(set, op, int(fd), &event)
	}
	s := &kernel.sockets[fd-firstDescriptor]
	s.epoll, s.data, s.interest = int16(set), event.Fd, uint16(event.Events)
	if op == unix.EPOLL_CTL_DEL {
		s.interest = 0
	}
	listIfReady(fd - firstDescriptor)
	return nil
}

func addEpoll(set int) error {
	bell, err := unix.Eventfd(0, unix.EFD_CLOEXEC|unix.EFD_NONBLOCK)
	if err != nil {
		return err
	}
	if kernel.epolls == nil {
		kernel.epolls = map[int]*epoll{}
	}
	kernel.epolls[set] = &epoll{bell: bell}
	return unix.EpollCtl(set, unix.EPOLL_CTL_ADD, bell, &unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLET, Fd: bellData})
}

// EpollPoll completes a real epoll_wait(2) that put count events into events. It ends
// one turn of a worker and starts the next.
func EpollPoll(set int, events []unix.EpollEvent, count int) int {
	kernel.Lock()
	defer kernel.Unlock()
	e, now := kernel.epolls[set], time.Now()
	if !e.lastPoll.IsZero() {
		turns.add(now.Sub(e.lastPoll))
	}
	found := events[:0]
	for _, event := range events[:count] {
		if event.Fd != bellData {
			found = append(found, event)
		}
	}
	for left := e.ready.size; left > 0 && len(found) < len(events); left-- {
		n := e.ready.pop()
		s := &kernel.sockets[n]
		if s.listed = s.events() != 0; s.listed {
			found = append(found, unix.EpollEvent{Events: s.events(), Fd: s.data})
			e.ready.push(n)
		}
	}
	e.idle, e.lastPoll = len(found) == 0, now
	return len(found)
}

// Sleep says that the worker of set has nothing to do, so that its turn is over.
func Sleep(set int) {
	kernel.Lock()
	defer kernel.Unlock()
	kernel.epolls[set].lastPoll = time.Time{}
}

// LongTurn is the length above which a turn counts as long.
const LongTurn = 5 * time.Millisecond

// Turns sums up the times from one poll of a worker to its next, without a sleep
// between them. They include any time that the worker had no core.
type Turns struct {
	Count, Long int
	Longest     time.Duration
}

var turns Turns // guarded by the kernel's lock

func (t *Turns) add(turn time.Duration) {
	t.Count++
	t.Longest = max(t.Longest, turn)
	if turn > LongTurn {
		t.Long++
	}
}

// TakeTurns returns the turns since its last call.
func TakeTurns() (taken Turns) {
	kernel.Lock()
	defer kernel.Unlock()
	taken, turns = turns, Turns{}
	return taken
}

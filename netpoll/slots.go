package netpoll

import "time"

const (
	noSlot   = -1
	pageSize = 256
)

// slots numbers a worker's connections, and notes when the sweep is to visit each.
// It grows by pages, so that no connection's arrival copies all the others.
type slots struct {
	pages    []page
	earliest []time.Duration // by page: no connection on it is due before
	end      int32           // no slot from here on has been used
	used     int
	lastFree int32 // heads the list of free slots below end, if used < end
}

type page struct {
	conns *[pageSize]*Conn
	// On the monotonic clock. A free slot has the next free slot here.
	due *[pageSize]time.Duration
}

// conn returns nil for a free slot.
func (s *slots) conn(slot int32) *Conn { return s.pages[slot/pageSize].conns[slot%pageSize] }

// add gives c a slot, which is due at the next sweep.
func (s *slots) add(c *Conn) int32 {
	slot := s.end
	if s.used < int(s.end) {
		slot = s.lastFree
		s.lastFree = int32(s.pages[slot/pageSize].due[slot%pageSize])
	} else {
		if slot%pageSize == 0 {
			s.pages = append(s.pages, page{new([pageSize]*Conn), new([pageSize]time.Duration)})
			s.earliest = append(s.earliest, Never)
		}
		s.end++
	}
	s.used++
	s.pages[slot/pageSize].conns[slot%pageSize] = c
	s.setDue(slot, 0)
	return slot
}

func (s *slots) remove(slot int32) {
	p := s.pages[slot/pageSize]
	p.conns[slot%pageSize], p.due[slot%pageSize] = nil, time.Duration(s.lastFree)
	s.lastFree = slot
	s.used--
}

func (s *slots) setDue(slot int32, due time.Duration) {
	s.pages[slot/pageSize].due[slot%pageSize] = due
	s.earliest[slot/pageSize] = min(s.earliest[slot/pageSize], due)
}

// checkDue returns the connection in slot if it is due, and the slot to check next.
// A caller goes through all slots in order, and calls setDue for each that it gets.
func (s *slots) checkDue(slot int32, now time.Duration) (due *Conn, next int32) {
	p, earliest := s.pages[slot/pageSize], &s.earliest[slot/pageSize]
	pageEnd := min(slot-slot%pageSize+pageSize, s.end)
	if slot%pageSize == 0 {
		if *earliest > now {
			return nil, slot + pageSize
		}
		*earliest = Never
	}
	for ; slot < pageEnd; slot++ {
		if c, at := p.conns[slot%pageSize], p.due[slot%pageSize]; c != nil {
			if at <= now {
				return c, slot + 1
			}
			*earliest = min(*earliest, at)
		}
	}
	return nil, slot
}

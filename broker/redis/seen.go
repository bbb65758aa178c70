package redis

import (
	"strings"
	"sync"
	"time"

	"github.com/pollmux/pollmux/broker"
)

// seenRooms is how many of the rooms that it used last a link remembers, at least.
const seenRooms = 32 << 10

// seenEntries has the newest entry that a link has seen of each log. The script is
// given it with each call, and so finds out when Redis has lost what it had confirmed.
type seenEntries struct {
	mu            sync.Mutex
	recent, older map[string]*sighting
}

type sighting struct {
	at   broker.Position
	when time.Time
}

// find returns nil for a room that is not remembered. The caller holds the lock.
func (s *seenEntries) find(room string) *sighting {
	found := s.recent[room]
	if found == nil {
		if found = s.older[room]; found != nil {
			s.add(room, found)
		}
	}
	return found
}

func (s *seenEntries) add(room string, seen *sighting) {
	if s.recent == nil || len(s.recent) >= seenRooms {
		s.recent, s.older = map[string]*sighting{}, s.recent
	}
	s.recent[strings.Clone(room)] = seen
}

// newest returns the zero Position if the log may have expired since.
func (s *seenEntries) newest(room string, ttl time.Duration) broker.Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	seen := s.find(room)
	if seen == nil {
		return broker.Position{}
	}
	if time.Since(seen.when) >= ttl {
		seen.at = broker.Position{}
	}
	return seen.at
}

// replace notes the head, if any, that a call returned which was given checked.
func (s *seenEntries) replace(room string, checked, head broker.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch seen := s.find(room); {
	case head.Seq == 0:
	case seen == nil:
		s.add(room, &sighting{head, time.Now()})
	case seen.at == checked || head.Seq > seen.at.Seq:
		*seen = sighting{head, time.Now()}
	}
}

// hear notes a live entry that follows the newest. Any other proves nothing about that.
func (s *seenEntries) hear(room string, packet []byte) {
	if _, at, previous, ok := broker.ParseEntry(packet); ok {
		s.mu.Lock()
		defer s.mu.Unlock()
		if seen := s.find(room); seen != nil && seen.at == previous {
			*seen = sighting{at, time.Now()}
		}
	}
}

package router

// Stats is a snapshot of a router's counters. Each worker counts by itself, so
// the fields may be from slightly different moments.
type Stats struct {
	Connections     int // open now
	Fallback        int // of those, how many need a goroutine because they cannot be polled
	BlockedHandlers int // handlers that have left the event loop and not yet returned
	QueuedBytes     int // in write queues, and in input that has not been handled yet
	Rooms           int // with members on this router
	UnheardRooms    int // of those, how many cannot hear the broker now

	Accepted    uint64 // connections since the start
	Refused     uint64 // handshakes since the start
	MessagesIn  uint64
	MessagesOut uint64
	BytesIn     uint64 // of messages, without framing or compression
	BytesOut    uint64
	Dropped     uint64 // messages that a close or a shutdown kept from their handlers
	Handoffs    uint64 // times that a loop moved on from a blocked handler

	// Closes counts closed connections by status. 3000 stands for all of 3000 to
	// 3999, and 4000 for 4000 to 4999.
	Closes map[Status]uint64
	// PerWorker has the open connections of each worker. It is empty until the first.
	PerWorker []int
}

// Stats returns the router's counters.
func (r *Router) Stats() Stats {
	stats := Stats{Refused: r.ready().Refused(), Closes: map[Status]uint64{}}
	r.addRoomStats(&stats)
	group := r.ready().Group()
	if group == nil {
		return stats
	}
	s := group.Stats()
	stats.Connections, stats.Fallback, stats.PerWorker = s.Conns, s.Fallback, s.PerWorker
	stats.BlockedHandlers, stats.QueuedBytes = s.Blocked, s.Buffered
	stats.Accepted, stats.Handoffs, stats.Dropped = s.Accepted, s.Handoffs, s.Dropped
	stats.MessagesIn, stats.MessagesOut = s.MessagesIn, s.MessagesOut
	stats.BytesIn, stats.BytesOut = s.BytesIn, s.BytesOut
	for code, count := range s.Closes {
		stats.Closes[Status(code)] = count
	}
	return stats
}

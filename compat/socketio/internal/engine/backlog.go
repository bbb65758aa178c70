package engine

// A response has at most this many packets, or the Python client drops the session. It is
// also cut after this many bytes.
const (
	packetsPerPoll = 16
	bytesPerPoll   = 1 << 20
)

// backlog is the output that waits for a poll.
type backlog struct {
	frames    []byte
	runs      []run // divide frames
	offered   int   // bytes of frames
	pingWaits bool  // it goes ahead of frames, so that a long queue does not use up its timeout
}

// run is a stretch of frames that all came by Send, or all by Offer.
type run struct {
	size    int
	offered bool
}

// add reports false if the frames would take those that came the same way past limit.
func (b *backlog) add(frames []byte, offered bool, limit int) bool {
	earlier := b.offered
	if !offered {
		earlier = len(b.frames) - b.offered
	}
	if earlier > 0 && earlier+len(frames) > limit {
		return false
	}
	if len(b.runs) == 0 || b.runs[len(b.runs)-1].offered != offered {
		b.runs = append(b.runs, run{offered: offered})
	}
	b.runs[len(b.runs)-1].size += len(frames)
	if b.frames = append(b.frames, frames...); offered {
		b.offered += len(frames)
	}
	return true
}

// take returns the body of a response, which is empty if nothing waits.
func (b *backlog) take() (body []byte) {
	packets := 0
	if b.pingWaits {
		body, packets, b.pingWaits = append(body, packetPing), 1, false
	}
	for ; len(b.frames) > 0 && packets < packetsPerPoll && len(body) < bytesPerPoll; packets++ {
		if packets > 0 {
			body = append(body, separator)
		}
		op, payload, rest := cutFrame(b.frames)
		size, first := len(b.frames)-len(rest), &b.runs[0]
		body, b.frames = appendPacket(body, op, payload), rest
		if first.offered {
			b.offered -= size
		}
		if first.size -= size; first.size == 0 {
			b.runs = b.runs[1:]
		}
	}
	if len(b.frames) == 0 {
		*b = backlog{}
	}
	return body
}

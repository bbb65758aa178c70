package netpoll

const (
	stepsPerCheck = 8
	// A walk pauses when it has posted this many tasks, so that it keeps pace with
	// the wake-ups that it causes, and no other task waits behind a mass of them.
	maxPostedPerSlice = 128
)

// inSlices calls step until it reports false or the turn's slice is over. In that
// case it posts resume.
func (w *worker) inSlices(step func() (more bool), resume func()) {
	for limit := w.countPosted() + maxPostedPerSlice; ; {
		for range stepsPerCheck {
			if !step() {
				return
			}
		}
		if monotonic() >= w.sliceEnd || w.countPosted() >= limit {
			w.post(task{call: resume})
			return
		}
	}
}

// walk is a visit to each connection that a worker had when it was asked for.
type walk struct {
	visit     func(*Conn)
	next, end int32
	newcomers map[int32]bool // slots between the two that have been taken since
}

// each starts a walk, which follows those before it.
func (w *worker) each(visit func(*Conn)) {
	w.walks = append(w.walks, &walk{visit: visit, end: w.slots.end})
	if len(w.walks) == 1 {
		w.resumeWalks()
	}
}

func (w *worker) resumeWalks() { w.inSlices(w.walkOneSlot, w.resumeWalks) }

func (w *worker) walkOneSlot() (more bool) {
	k := w.walks[0]
	if k.next == k.end {
		w.walks[0] = nil
		w.walks = w.walks[1:]
		return len(w.walks) > 0
	}
	if c := w.slots.conn(k.next); c != nil && !k.newcomers[k.next] {
		k.visit(c)
	}
	k.next++
	return true
}

// leaveOut keeps the walk from a connection that has just taken slot.
func (k *walk) leaveOut(slot int32) {
	if slot < k.next || slot >= k.end {
		return
	}
	if k.newcomers == nil {
		k.newcomers = map[int32]bool{}
	}
	k.newcomers[slot] = true
}

package netpoll

// Lease is a handler's permission to block. While it is out, the loop can be
// given to another goroutine, which calls OnReady again with the input not yet
// consumed and carries on from there. The zero Lease has already ended.
type Lease struct {
	turn  *Turn
	token uint64
}

// Lend starts a Lease. The caller must first consume the input that it is about
// to work on, and must not use t, or state that it shares with its next call,
// until Return has reported true.
func (t *Turn) Lend() Lease {
	token := t.w.lease.Add(1)
	t.w.pool.watchdog.rouse()
	return Lease{turn: t, token: token}
}

// Return ends the Lease, on the goroutine that called Lend. If it reports false
// the loop has moved on, and OnReady must return without using its Turn. The
// bytes that it consumed stay its own.
func (l Lease) Return() bool {
	if l.turn.w.lease.CompareAndSwap(l.token, l.token+1) {
		return true
	}
	l.turn.lost = true
	return false
}

// HandOver gives the loop away now, for a handler that is about to block. It may
// be called from any goroutine, and reports false if the Lease had already ended.
// With keepInput false the handler gives up the bytes that it had from Data,
// which lets the worker reuse its buffer.
func (l Lease) HandOver(keepInput bool) bool {
	return l.turn != nil && l.turn.w.handOff(l.token, keepInput)
}

func (w *worker) handOff(token uint64, keepInput bool) bool {
	if !w.lease.CompareAndSwap(token, token+1) {
		return false
	}
	w.batch.pinned = w.batch.pinned || keepInput
	w.runners.Go(w.loop)
	return true
}

// Held reports whether the Lease is still out.
func (l Lease) Held() bool { return l.turn != nil && l.turn.w.lease.Load() == l.token }

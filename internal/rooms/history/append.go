package history

import (
	"time"

	"github.com/pollmux/pollmux/internal/runner"
)

// echoPatience is how long a publisher waits for its entry to come back from the
// broker before it has the log read.
const echoPatience = 50 * time.Millisecond

// outgoing is an entry of this node that its feed has not reached yet.
type outgoing struct {
	deliver func(*Feed, *Entry) error
	done    chan error // takes the result of deliver without blocking
}

// append is Publish with a log.
func (k *Keeper) append(room, key string, packet []byte, deadline time.Time, deliver func(*Feed, *Entry) error) (err error) {
	runner.Await(func() {
		tag, f := newTag(), k.find(room)
		if f == nil {
			_, err = k.config.Log.Append(deadline, room, key, tag, packet)
			return
		}
		out := &outgoing{deliver, make(chan error, 1)}
		f.reader.expect(tag, out)
		defer f.reader.expect(tag, nil)
		var added bool
		if added, err = k.config.Log.Append(deadline, room, key, tag, packet); added {
			err = f.reader.awaitEcho(out, deadline)
		}
	})
	return err
}

// expect notes an outgoing entry, or with nil forgets it.
func (r *reader) expect(tag uint64, out *outgoing) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case out == nil:
		delete(r.own, tag)
	case r.own == nil:
		r.own = map[uint64]*outgoing{tag: out}
	default:
		r.own[tag] = out
	}
}

// awaitEcho waits until the feed has passed an entry that the log has taken. A
// broker that fails now is no error: members get the entry when it is back.
func (r *reader) awaitEcho(out *outgoing, deadline time.Time) error {
	timer := time.NewTimer(min(echoPatience, time.Until(deadline)))
	defer timer.Stop()
	select {
	case err := <-out.done:
		return err
	case <-timer.C:
	}
	r.mu.Lock()
	next := r.requestCatchUp()
	r.mu.Unlock()
	timer.Reset(time.Until(deadline))
	select {
	case err := <-out.done:
		return err
	case <-next.done:
	case <-timer.C:
	}
	select {
	case err := <-out.done:
		return err
	default:
		return nil
	}
}

package dispatch

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"slices"
	"sync/atomic"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

var (
	errStreamNeedsCodec = errors.New("router.Stream needs a codec: pass json.Middleware() or router.Codec(…) to Use")
	errStreamIDInUse    = &protocol.Error{Code: protocol.CodeBadEnvelope, Message: "invalid envelope: a stream with this id is still running"}
)

// stream is a handler that the client can cancel.
type stream struct {
	valve     exec.Valve
	cancel    context.CancelFunc
	cancelled atomic.Bool // by the client
}

func (s *stream) stop() {
	s.cancel()
	s.valve.Shut()
}

// earlyCancel is a cancel that found no stream, whose request may be in middleware.
type earlyCancel struct {
	id    uint64 // a hash, so that its size is not the client's to choose
	after uint32 // serial of the last message that had started
}

// maxEarlyCancels are remembered. A client that sends more loses its own oldest.
const maxEarlyCancels = 256

var cancelSeed = maphash.MakeSeed()

// Stream answers c with what produce sends, and returns c's Error.
func (c *Context) Stream(produce func(c *Context, send func(item any) error) error) error {
	enc := c.read().encoding
	if enc == nil || enc.codec == nil || enc.marshal != nil {
		return errStreamNeedsCodec
	}
	c.mark(streamed)
	if c.run().OverBound() {
		return ErrBusy
	}
	id, st := c.replyID(), c.socket.needStorage()
	items := codecs.Header{ID: id, Event: protocol.EventItem}
	if dialect := enc.codec.Dialect; dialect != nil {
		items.Path = dialect.ItemPath(c.Data())
	}
	life, cancel := context.WithCancel(c)
	s := &stream{valve: exec.Valve{Done: life.Done()}, cancel: cancel}
	defer func() {
		s.stop()
		if s.cancelled.Load() {
			c.mark(replied) // so that no error follows either
		}
	}()
	if err := st.addStream(id.Text, c.job.serial, s); err != nil || s.cancelled.Load() {
		return err
	}
	err := func() error {
		defer st.removeStream(id.Text) // before its end, after which the id is free
		c.Detach()
		inner := c.with(life)
		err := produce(inner, func(item any) error {
			if err := life.Err(); err != nil {
				return err
			}
			err := c.socket.conn.Pace(&s.valve)
			if err == nil {
				err = c.sendWith(&s.valve, enc.codec, items, item)
			}
			if errors.Is(err, context.Canceled) {
				return cmp.Or(life.Err(), err)
			}
			return err
		})
		return cmp.Or(err, inner.Error, life.Err()) // one that was cut short has not reached its end
	}()
	switch {
	case errors.Is(err, context.Canceled) && (s.cancelled.Load() || c.socket.conn.Closed()):
		return nil
	case err != nil || s.cancelled.Load():
		return err
	}
	c.mark(replied)
	return c.sendWith(nil, enc.codec, codecs.Header{ID: id}, nil)
}

// addStream does not add one that has been cancelled already, but marks it so.
func (st *storage) addStream(id string, serial uint32, s *stream) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.streams[id] != nil {
		return errStreamIDInUse
	}
	hash := maphash.String(cancelSeed, id)
	if i := slices.IndexFunc(st.cancels, func(c earlyCancel) bool { return c.id == hash && int32(c.after-serial) >= 0 }); i >= 0 {
		st.cancels = slices.Delete(st.cancels, i, i+1)
		s.cancelled.Store(true)
		return nil
	}
	if st.streams == nil {
		st.streams = map[string]*stream{}
	}
	st.streams[id] = s
	st.noteExpecting()
	return nil
}

func (st *storage) removeStream(id string) {
	st.mu.Lock()
	defer st.mu.Unlock()
	delete(st.streams, id)
	if len(st.streams) == 0 {
		st.streams = nil
	}
	st.noteExpecting()
}

// stopStream reports whether a running stream had the id.
func (s *Socket) stopStream(id []byte) bool {
	st := s.storage.Load()
	if st == nil {
		return false
	}
	st.mu.Lock()
	defer st.mu.Unlock()
	return st.stopStream(id)
}

// stopStream needs mu.
func (st *storage) stopStream(id []byte) bool {
	live := st.streams[string(id)]
	if live != nil {
		live.cancelled.Store(true)
		live.stop()
	}
	return live != nil
}

// cancel is for a cancel whose earlier messages have all started, the last with a
// serial. If none is its stream yet, it is kept for one that may be in middleware.
func (s *Socket) cancel(id []byte, serial uint32) {
	if !s.conn.Busy() {
		return
	}
	st := s.needStorage()
	st.mu.Lock()
	defer st.mu.Unlock()
	if st.stopStream(id) {
		return
	}
	if len(st.cancels) == maxEarlyCancels {
		st.cancels = st.cancels[1:]
	}
	st.cancels = append(st.cancels, earlyCancel{maphash.Bytes(cancelSeed, id), serial})
}

package rooms

import (
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/internal/protocol"
)

// format is all that decides which bytes a member receives. A publish encodes its
// value once for each codec, and frames that once for each format.
type format struct {
	id      formatID
	codec   *protocol.Codec // nil for a member without one
	framing protocol.Framing
}

// formatID is the index of a format in its hub.
type formatID = uint8

const maxFormats = 64

var errTooManyFormats = fmt.Errorf("pollmux: the members of a router's rooms have over %d pairs of codec and transport", maxFormats)

// formatSet has a bit for each formatID.
type formatSet uint64

// formats are those that a hub's members have had. It is safe for concurrent use.
type formats struct {
	mu    sync.Mutex // orders additions
	known atomic.Pointer[[]*format]
}

func (t *formats) all() []*format {
	if known := t.known.Load(); known != nil {
		return *known
	}
	return nil
}

// of returns the format of a member. Codecs with one subprotocol count as the first of them.
func (t *formats) of(c *protocol.Codec, framing protocol.Framing) (*format, error) {
	if f := t.find(c, framing); f != nil {
		return f, nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if f := t.find(c, framing); f != nil {
		return f, nil
	}
	known := t.all()
	if len(known) == maxFormats {
		return nil, errTooManyFormats
	}
	f := &format{id: formatID(len(known)), codec: c, framing: framing}
	t.known.Store(new(append(slices.Clip(known), f)))
	return f, nil
}

func (t *formats) find(c *protocol.Codec, framing protocol.Framing) *format {
	for _, f := range t.all() {
		if f.framing == framing && protocolOf(f.codec) == protocolOf(c) {
			return f
		}
	}
	return nil
}

func (t *formats) get(id formatID) *format { return t.all()[id] }

// in yields the formats of a set.
func (t *formats) in(set formatSet) iter.Seq[*format] {
	return func(yield func(*format) bool) {
		for rest := uint64(set); rest != 0 && yield(t.get(formatID(bits.TrailingZeros64(rest)))); {
			rest &= rest - 1
		}
	}
}

// protocolOf returns "" for no codec.
func protocolOf(c *protocol.Codec) string {
	if c == nil {
		return ""
	}
	return c.Protocol
}

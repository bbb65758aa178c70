package history

import (
	"math/rand/v2"
	"strconv"
	"strings"

	"github.com/pollmux/pollmux/broker"
)

// Position names an entry of a room's log.
type Position = broker.Position

// Text returns the form of p that clients hold. They may store it, so it never changes.
func Text(p Position) string {
	text := strconv.AppendUint(make([]byte, 0, 27), p.Seq, 36)
	return string(strconv.AppendUint(append(text, '-'), p.Tag, 36))
}

// ParsePosition undoes Text. Anything else gives the zero Position.
func ParsePosition(text string) Position {
	const longest = 27
	if len(text) > longest {
		return Position{}
	}
	first, second, _ := strings.Cut(text, "-")
	seq, seqErr := strconv.ParseUint(first, 36, 64)
	tag, tagErr := strconv.ParseUint(second, 36, 64)
	if seqErr != nil || tagErr != nil || seq == 0 || tag == 0 {
		return Position{}
	}
	return Position{Seq: seq, Tag: tag}
}

func newTag() uint64 { return max(rand.Uint64(), 1) }

// Entry is one entry of a log. Its exported fields never change once it is delivered.
type Entry struct {
	At, Previous Position
	// Packet holds the message. It is nil in a mark.
	Packet []byte

	frames []Frame // guarded by the feed's lock

	// Guarded by the keeper's lock.
	frameBytes int
	stamp      uint64 // its age among the entries of all tails; 0 while it is in none
}

// Frame is a message as the members of one format receive it.
type Frame struct {
	Bytes        []byte
	PayloadBytes uint32
	Format       uint8
	// Event is set if only members that asked for such frames may get it.
	Event bool
}

// These stand for the memory that an entry and a frame take beside their bytes.
const (
	entryOverhead = 128
	frameOverhead = 64
)

func (e *Entry) cost() int { return entryOverhead + cap(e.Packet) + e.frameBytes }

// follows reports whether e is the entry after head.
func (e *Entry) follows(head Position) bool {
	return e.Previous.Seq == head.Seq && (e.Previous.Tag == head.Tag || e.Previous.Tag == 0)
}

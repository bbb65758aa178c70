package broker

import (
	"context"
	"time"
)

// Position names one entry of a room's log. The zero Position names none.
type Position struct {
	// Seq is at least 1 and rises from entry to entry, perhaps by more than one.
	// A log that was lost or rolled back uses its numbers again.
	Seq uint64
	// Tag is random and not zero. It tells apart entries that had the same Seq.
	Tag uint64
}

// Retention says how much of a room's log is kept. Both fields are positive.
type Retention struct {
	// Size is the number of entries that can be read. The log holds one more,
	// whose position is the one to read them from.
	Size int
	// TTL is how long the newest entry, at least, outlives the last Append or Read.
	TTL time.Duration
}

// LogLink is a Link that keeps a log for each room, as router.WithHistory needs.
//
// Each entry is a packet, or a mark: an entry without a message, which only
// provides a position. An empty log gets a mark before anything else is done
// with it, and a link may add one at any time. It draws the tags of marks itself.
//
// Entries reach the deliver function of every link that is subscribed to the
// room, the appending one included, in the form that [Entry] gives them. Like
// any packet they may be lost. The first mark of a log need not be delivered.
type LogLink interface {
	Link

	// Append adds packet to the log under tag, which is not zero, and publishes
	// the entry. It never appends twice, and does not keep packet. An error does
	// not prove that nothing was appended.
	Append(ctx context.Context, room string, tag uint64, packet []byte, keep Retention) (Position, error)

	// Read returns the first limit entries after from, oldest first, and the
	// position of the newest entry of the log. It keeps the log alive. If no entry
	// has both the Seq and the Tag of from, found is false and only head is set.
	//
	// A zero from is always found, and asks for the newest limit entries. The
	// oldest entry of the log is never among them, so that the predecessor of each
	// is a position to read from. A limit of zero asks for no entries.
	//
	// The entries have the form that [Entry] gives them, each with the whole
	// position of its predecessor, and belong to the caller. If the last is not
	// at head, there are more to read.
	Read(ctx context.Context, room string, from Position, limit int, keep Retention) (entries [][]byte, head Position, found bool, err error)

	// Restored returns the same channel each time, for one receiver. It gets a
	// value when rooms are heard again after entries may have been lost. Values
	// that nobody has received yet are merged, and it is never closed.
	Restored() <-chan struct{}
}

// KeyedLink is a LogLink that can refuse repeats, as router.Keyed needs.
type KeyedLink interface {
	LogLink

	// AppendOnce is Append, unless any link has appended to room under key within
	// the last window. It then adds nothing, and returns the zero Position and nil.
	//
	// key has 1 to 256 bytes of any value. It is remembered even if its entry is
	// trimmed, and may be for longer than window. An append that the service
	// refused does not use it up. The entry is stored like any other.
	AppendOnce(ctx context.Context, room, key string, window time.Duration, tag uint64, packet []byte, keep Retention) (Position, error)
}

// PagedLink is a LogLink whose reads are bounded in bytes, so that a log of large
// entries can be read over a slow connection. router.FromStart needs it too.
type PagedLink interface {
	LogLink

	// ReadPage is Read that may stop short of limit: it should once the packets
	// have maxBytes together, and may before ctx ends. It still gives at least one
	// entry if Read would. With a zero from, it leaves out the oldest.
	ReadPage(ctx context.Context, room string, from Position, limit, maxBytes int, keep Retention) (Page, error)

	// Start returns the position of the mark that the log began with, or the zero
	// Position if the log no longer has that. Like Read, it gives an empty log a mark.
	Start(ctx context.Context, room string, keep Retention) (Position, error)
}

// Page is the result of [PagedLink.ReadPage]. Its first fields are those of [LogLink.Read].
type Page struct {
	Entries [][]byte
	Head    Position
	Found   bool
	// Cut is set if the link stopped short, so that Read might have given more entries.
	Cut bool
}

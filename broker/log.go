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

package wsconn

import (
	"github.com/pollmux/pollmux/internal/frame"
	"github.com/pollmux/pollmux/internal/schedule"
)

// App is the application side of a connection. It is called on the loop, and runs
// none of the user's code there.
type App interface {
	// Inspect looks at a message that has just arrived, and would have that fate.
	Inspect(op frame.Op, payload []byte, fate schedule.Fate) Finding
	// Control acts on a message that was found to be a LaterControl.
	Control(payload []byte)
	// Expecting reports whether handlers wait for an answer or could be cancelled.
	Expecting() bool
	// Job prepares work, or returns nil if there is none. payload stays valid until
	// the Job has been done. spare is nil, or an earlier Job to fill in again.
	Job(spare Job, kind schedule.Kind, op frame.Op, payload []byte) (Job, *Run)
	// Flush sends what must go before a Close frame.
	Flush()
	// Lost reports messages that a close could wait for no longer. It may be
	// called off the loop.
	Lost(messages int)
}

// Finding is what Inspect makes of a message.
type Finding uint8

// The kinds of Finding.
const (
	Ordinary     Finding = iota
	Handled              // a ping or a cancel, which Inspect has dealt with
	LaterControl         // a cancel, perhaps for a message that has not started
	Answer               // to a request; the next call of Job is for it
	LikelyAnswer         // only the application's own codec can tell
)

// Job is the user's code. It may block.
type Job interface {
	// Do reports whether nothing refers to the Job or its Run any more.
	Do() (reusable bool)
}

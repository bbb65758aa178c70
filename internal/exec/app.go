package exec

import (
	"github.com/pollmux/pollmux/internal/exec/schedule"
	"github.com/pollmux/pollmux/internal/protocol"
)

// App is the application side of a connection. It is called on the loop, and must not
// block there.
type App interface {
	// Inspect looks at a message that has just arrived, and would start now or not.
	Inspect(t protocol.Type, payload []byte, startsNow bool) Finding
	// Control acts on a message that Inspect found to be for the library, in its turn.
	Control(t protocol.Type, payload []byte)
	// Expecting reports whether handlers wait for an answer or could be cancelled.
	Expecting() bool
	// Job prepares work, or returns nil if there is none. t is 0 for hooks. payload stays
	// valid until the Job has been done. spare is nil, or an earlier Job to fill in again.
	Job(spare Job, kind schedule.Kind, t protocol.Type, payload []byte) (Job, *Run)
	// HasHooks reports whether the router's hooks are for this connection.
	HasHooks() bool
	// StillHere tells a client whose pings go unread that the server is alive.
	StillHere()
	// Flush sends what must go before the close.
	Flush()
	// Closed comes before the close hooks.
	Closed()
	// Lost reports messages that a close could wait for no longer. It is called off the loop.
	Lost(messages int)
}

// Finding is what Inspect makes of a message.
type Finding uint8

// The kinds of Finding.
const (
	Ordinary      Finding = iota
	Handled               // a ping or a cancel, which Inspect has dealt with
	AfterStarts           // for Control, once the messages before it have started
	AfterHandlers         // for Control, when an ordinary message would start
	Answer                // to a request; the next call of Job is for it
	LikelyAnswer          // only the application's own middleware can tell
)

// Job is the user's code. It may block.
type Job interface {
	// Do reports whether nothing refers to the Job or its Run any more.
	Do() (reusable bool)
}

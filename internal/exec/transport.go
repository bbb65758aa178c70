package exec

import (
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/netpoll"
)

// Transport carries the messages of one connection.
//
// The connection has a netpoll.Conn for its place on a worker, with a socket or
// without. The Transport wakes that when it has input or its queue has moved, and
// closes it when it is done. Until then the connection counts as live.
//
// A Transport whose clients send pings of its own may have the method StillHere, as App does.
type Transport interface {
	// These are called on the loop, and must not block.

	// Read takes a step in the client's input, and fills in next if that gives a message.
	// When the input ends, or breaks a rule, it calls Conn.EndInput. It drops the messages
	// of a connection that is Closed.
	Read(t *netpoll.Turn, want Want, next *protocol.Message) Input
	// Held returns the bytes of input that Read has yet to return.
	Held(t *netpoll.Turn) int
	// Tick keeps the transport's own timeouts, as netpoll.DueTicker does. now is on the
	// clock of Now.
	Tick(now time.Duration) (wait time.Duration)
	// Close tells the client how the connection ended, behind all that was written, and
	// refuses later writes. It is called once.
	Close(end *protocol.Ending)

	// Any goroutine may call these. They never wait, and keep none of the bytes.

	// Write queues one message. If that would take the bytes of earlier Writes past
	// MaxWriteQueue, it queues nothing and returns netpoll.ErrFull. Text is UTF-8.
	Write(t protocol.Type, payload []byte) error
	// Offer is Write for whole frames of Framing, which have a MaxWriteQueue of their own.
	Offer(frames []byte) error
	// Framing returns how frames for Offer are made.
	Framing() protocol.Framing
	// Queued returns the bytes that wait for the client to take them.
	Queued() int
}

// Want says how much of its input a connection takes now.
type Want uint8

// The kinds of Want.
const (
	Everything  Want = iota
	ControlOnly      // the transport's own pings and closes, but no message
	Nothing
)

// Input is what came of a Read.
type Input uint8

// The kinds of Input.
const (
	Empty    Input = iota // there is no more now
	Paused                // there is more, which was not wanted
	Skipped               // some was consumed, which completed no message
	Received              // a message
)

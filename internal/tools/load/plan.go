package load

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// Mode is the conversation that a plan holds with the server.
type Mode string

const (
	// Echo expects each message back unchanged.
	Echo Mode = "echo"
	// Routed sends JSON envelopes to /svcN/items/:id and expects the item back
	// with the parameter in it.
	Routed Mode = "routed"
	// Broadcast publishes from the first connection and expects every other one
	// to get each message once and in order.
	Broadcast Mode = "broadcast"
	// Events is Broadcast for a Target with Events.
	Events Mode = "events"
	// SocketIO expects an ack for each event, from a Target with SocketIO.
	SocketIO Mode = "socketio"
	// SocketIOBroadcast is Broadcast for such a Target.
	SocketIOBroadcast Mode = "socketio-broadcast"
	// Follow has every connection follow a room with history, to which the first
	// publishes. Each must get each message once and in order, also when it has
	// to connect again.
	Follow Mode = "follow"
	// Leave, after Follow, ends all connections but the first, which publishes once.
	Leave Mode = "leave"
	// Return, after Leave, has them connect again and catch up.
	Return Mode = "return"
	// Idle only answers pings, and expects the connections to stay open.
	Idle Mode = "idle"
	// OneWay writes once on each connection and expects nothing.
	OneWay Mode = "one-way"
)

const (
	// DefaultRoutes is the number of services that a routed plan calls.
	DefaultRoutes = 100

	maxSize  = 16 << 20 // of one message
	maxWrite = 64 << 20 // of the messages in one write
)

// Plan describes one run.
type Plan struct {
	Mode Mode
	// Duration is how long to send. With 0, each connection writes once.
	Duration time.Duration
	// Size is the bytes in a generated message. A routed one has about 80 at least.
	Size int
	// Messages, if there are any, replace the generated message. Each connection
	// sends them in turn, with its number for the Placeholder.
	Messages [][]byte
	// Depth is the number of messages in a write; 0 means 1.
	Depth int
	// Routes is the number of services to call in turn; 0 means DefaultRoutes.
	Routes int
	// Rate is the messages to send per second over all connections, whatever
	// comes back; latency then counts from when each was due. With 0, a
	// connection writes again when its last write has been answered.
	Rate float64
	// Spin keeps to the rate by polling, as sleeping makes writes some 50 µs late.
	// It is for a generator that shares no core with the server.
	Spin bool
	// Dialect is for a fleet's first Follow; nil means RoomRoutes.
	Dialect Dialect `json:"-"`
	// Rooms, for a fleet's first Follow, divides the followers among that many rooms,
	// which get the publishes in turn. They are named by their numbers, which start
	// after RoomsBefore. With 0 the server chooses the one room.
	Rooms, RoomsBefore int
	// Delay puts off the first write under a Rate.
	Delay time.Duration
	// Progress, if set, turns sampling on and gets each sample as it is taken.
	Progress func(Sample) `json:"-"`

	// ready, if set, is called before the first write, which waits for its channel.
	ready func() <-chan struct{}
}

// Validate says what is wrong with the plan, if anything.
func (p Plan) Validate() error {
	size := p.MessageSize()
	switch {
	case !slices.Contains([]Mode{Echo, Routed, Broadcast, Events, SocketIO, SocketIOBroadcast, Idle, OneWay}, p.Mode) && !p.follows():
		return fmt.Errorf("unknown mode %q", p.Mode)
	case size < 0 || size > maxSize:
		return fmt.Errorf("the size of a message must be from 0 to %d bytes, not %d", maxSize, size)
	case p.Depth < 0 || p.Depth > maxWrite/(size+stampLen):
		return fmt.Errorf("a depth of %d messages of %d bytes does not fit in one write of %d bytes", p.Depth, size, maxWrite)
	case p.Rate < 0 || math.IsNaN(p.Rate) || math.IsInf(p.Rate, 0):
		return fmt.Errorf("the rate must be 0 or a positive number, not %v", p.Rate)
	case p.Rooms < 0 || p.Rooms > 0 && !p.follows():
		return errors.New("only follow mode takes a number of rooms, which must be positive")
	case p.Mode == Idle && p.Rate > 0:
		return errors.New("idle mode sends nothing, so it takes no rate")
	case p.Broadcasts() && p.Messages == nil && size < stampLen:
		return fmt.Errorf("the size of a broadcast must be at least %d bytes, for its number and time", stampLen)
	case p.follows() && p.Messages != nil:
		return errors.New("follow mode publishes numbered messages of its own, so it takes no message")
	case p.Mode == SocketIOBroadcast && p.Messages != nil:
		return errors.New("socketio-broadcast mode publishes numbered messages of its own, so it takes no message")
	case (p.Mode == Routed || p.Mode == SocketIO) && p.Messages != nil:
		_, err := p.scriptOf(1, false)
		return err
	}
	return nil
}

// MessageSize returns the size of the generated message, or of the largest given one.
func (p Plan) MessageSize() int {
	if p.Messages == nil {
		return p.Size
	}
	size := 0
	for _, message := range p.Messages {
		size = max(size, len(message))
	}
	return size
}

// Broadcasts reports whether one connection publishes to all the others, without history.
func (p Plan) Broadcasts() bool {
	return p.Mode == Broadcast || p.Mode == Events || p.Mode == SocketIOBroadcast
}

// IsSocketIO reports whether the plan needs a Target with SocketIO.
func (p Plan) IsSocketIO() bool { return p.Mode == SocketIO || p.Mode == SocketIOBroadcast }

func (p Plan) follows() bool { return p.Mode == Follow || p.Mode == Leave || p.Mode == Return }

func (p Plan) depth() int { return max(p.Depth, 1) }

func (p Plan) traffic(l *loop, s script) traffic {
	switch p.Mode {
	case Idle:
		return silence{}
	case OneWay:
		return oneWay{requests: &requests{loop: l, script: s, depth: p.depth()}}
	case Broadcast, Events, SocketIOBroadcast:
		return newBroadcast(l, s, p.depth())
	}
	return &requests{loop: l, script: s, depth: p.depth()}
}

// schedule returns the timing for a loop that carries this part of the rate.
func (p Plan) schedule(rate float64) schedule {
	s := schedule{duration: p.Duration, depth: p.depth(), delay: p.Delay, spin: p.Spin}
	if rate > 0 {
		s.gap = float64(time.Second) * float64(p.depth()) / rate
		s.maxOwed = max(maxBacklogBytes/(p.MessageSize()+2*stampLen), 1)
	}
	return s
}

package nats

import (
	"fmt"
	"sync"

	natsgo "github.com/nats-io/nats.go"
)

const (
	// inboxLimit bounds the bytes that wait for deliver.
	inboxLimit = 64 << 20
	// messageOverhead is about what a message takes beside its data, with headers.
	messageOverhead = 1 << 10
)

// inbox is shared by all subscriptions. A callback for each would cost a
// goroutine per room, and lose the order between rooms.
//
// One goroutine keeps the channel of nats.go empty and counts the bytes, and
// another delivers.
type inbox struct {
	link     *link
	deliver  func(room string, packet []byte)
	arrivals chan *natsgo.Msg // the sender makes it
	queued   chan struct{}    // wakes drain

	mu      sync.Mutex
	queue   []*natsgo.Msg
	bytes   int
	dropped int // since the queue was last under half its limit
}

func newInbox(l *link, deliver func(room string, packet []byte)) *inbox {
	return &inbox{link: l, deliver: deliver, queued: make(chan struct{}, 1)}
}

// channel starts the inbox at its first call. Only the sender calls it.
func (in *inbox) channel() chan *natsgo.Msg {
	if in.arrivals == nil {
		in.arrivals = make(chan *natsgo.Msg, in.link.conn.Opts.SubChanLen)
		in.link.running.Go(in.fill)
		in.link.running.Go(in.drain)
	}
	return in.arrivals
}

func (in *inbox) overflowing() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.dropped > 0
}

func (in *inbox) fill() {
	for {
		select {
		case msg := <-in.arrivals:
			if in.push(msg) {
				in.link.report(fmt.Errorf("%d MiB of packets wait for delivery, so more are dropped", inboxLimit>>20))
			}
		case <-in.link.open.Done():
			return
		}
	}
}

// push queues or drops msg, and says whether an overflow begins with it.
func (in *inbox) push(msg *natsgo.Msg) (firstDrop bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.bytes >= inboxLimit {
		in.dropped++
		return in.dropped == 1
	}
	in.queue = append(in.queue, msg)
	in.bytes += len(msg.Data) + messageOverhead
	signal(in.queued)
	return false
}

// pop returns the oldest message or nil, and the drops of an overflow that ends with it.
func (in *inbox) pop() (msg *natsgo.Msg, dropped int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.queue) == 0 {
		return nil, 0
	}
	msg, in.queue[0] = in.queue[0], nil
	in.queue = in.queue[1:]
	if in.bytes -= len(msg.Data) + messageOverhead; in.bytes < inboxLimit/2 {
		dropped, in.dropped = in.dropped, 0
	}
	return msg, dropped
}

func (in *inbox) drain() {
	for in.link.open.Err() == nil {
		msg, dropped := in.pop()
		if dropped > 0 {
			in.link.report(fmt.Errorf("delivery has caught up, after %d packets were dropped", dropped))
			signal(in.link.restored)
		}
		if msg == nil {
			select {
			case <-in.queued:
			case <-in.link.open.Done():
			}
		} else if room, ok := in.link.subjects.room(msg.Subject); ok {
			in.deliver(room, packetOf(msg))
		}
	}
}

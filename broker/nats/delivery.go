package nats

import (
	"fmt"
	"sync"

	natsgo "github.com/nats-io/nats.go"
)

const (
	// queueLimit bounds the bytes that wait for deliver.
	queueLimit = 64 << 20
	// messageOverhead is about what a message takes beside its data, with headers.
	messageOverhead = 1 << 10
)

// deliveryQueue is shared by all subscriptions. A callback for each would cost a
// goroutine per room, and lose the order between rooms.
//
// One goroutine keeps the channel of nats.go empty and counts the bytes, and
// another delivers.
type deliveryQueue struct {
	link     *link
	deliver  func(room string, packet []byte)
	arrivals chan *natsgo.Msg // the sender makes it
	queued   chan struct{}    // wakes drain

	mu      sync.Mutex
	queue   []*natsgo.Msg
	bytes   int
	dropped int // since the queue was last under half its limit
}

func newDeliveryQueue(l *link, deliver func(room string, packet []byte)) *deliveryQueue {
	return &deliveryQueue{link: l, deliver: deliver, queued: make(chan struct{}, 1)}
}

// channel starts the queue at its first call. Only the sender calls it.
func (q *deliveryQueue) channel() chan *natsgo.Msg {
	if q.arrivals == nil {
		q.arrivals = make(chan *natsgo.Msg, q.link.conn.Opts.SubChanLen)
		q.link.running.Go(q.fill)
		q.link.running.Go(q.drain)
	}
	return q.arrivals
}

func (q *deliveryQueue) overflowing() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.dropped > 0
}

func (q *deliveryQueue) fill() {
	for {
		select {
		case msg := <-q.arrivals:
			if q.push(msg) {
				q.link.report(fmt.Errorf("%d MiB of packets wait for delivery, so more are dropped", queueLimit>>20))
			}
		case <-q.link.open.Done():
			return
		}
	}
}

// push queues or drops msg, and says whether an overflow begins with it.
func (q *deliveryQueue) push(msg *natsgo.Msg) (firstDrop bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.bytes >= queueLimit {
		q.dropped++
		return q.dropped == 1
	}
	q.queue = append(q.queue, msg)
	q.bytes += len(msg.Data) + messageOverhead
	signal(q.queued)
	return false
}

// pop returns the oldest message or nil, and the drops of an overflow that ends with it.
func (q *deliveryQueue) pop() (msg *natsgo.Msg, dropped int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.queue) == 0 {
		return nil, 0
	}
	msg, q.queue[0] = q.queue[0], nil
	q.queue = q.queue[1:]
	if q.bytes -= len(msg.Data) + messageOverhead; q.bytes < queueLimit/2 {
		dropped, q.dropped = q.dropped, 0
	}
	return msg, dropped
}

func (q *deliveryQueue) drain() {
	for q.link.open.Err() == nil {
		msg, dropped := q.pop()
		if dropped > 0 {
			q.link.report(fmt.Errorf("delivery has caught up, after %d packets were dropped", dropped))
			signal(q.link.restored)
		}
		if msg == nil {
			select {
			case <-q.queued:
			case <-q.link.open.Done():
			}
		} else if room, ok := q.link.subjects.room(msg.Subject); ok {
			q.deliver(room, packetOf(msg))
		}
	}
}

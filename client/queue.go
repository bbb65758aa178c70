package client

import (
	"container/list"
	"time"
)

type messageKind uint8

const (
	plainSend messageKind = iota
	call                  // a request or a stream
	following             // a follow's request; no bound refuses it
	control               // a cancel, an answer or a leave: no bound refuses it, and it ends with its connection
)

func (k messageKind) counts() bool { return k == plainSend || k == call }

// outgoing is a message on its way out. Its functions run with Client.mu held.
type outgoing struct {
	kind    messageKind
	id      string
	frame   []byte
	receive func(reply envelope) // gets each item, and the reply unless that is an error; nil awaits nothing
	fail    func(err error)      // set if receive is

	writtenAt time.Time
	written   uint64    // its place among what its connection wrote
	behind    time.Time // for a follow that was written: when the latest message that it may overtake was

	wasLongest bool // of all on the connection that ended before its reply

	queue *queue // the one that holds it, if any
	place *list.Element
}

// queue holds messages that have not been written. Client.mu guards it.
type queue struct {
	messages list.List
	counted  int // towards MaxQueued
}

func (q *queue) push(m *outgoing)      { q.placed(m, q.messages.PushBack(m)) }
func (q *queue) pushFront(m *outgoing) { q.placed(m, q.messages.PushFront(m)) }

func (q *queue) placed(m *outgoing, place *list.Element) {
	m.queue, m.place = q, place
	if m.kind.counts() {
		q.counted++
	}
}

func (q *queue) remove(m *outgoing) {
	q.messages.Remove(m.place)
	m.queue, m.place = nil, nil
	if m.kind.counts() {
		q.counted--
	}
}

func (q *queue) removeAll(kind messageKind) {
	for place := q.messages.Front(); place != nil; {
		m := place.Value.(*outgoing)
		if place = place.Next(); m.kind == kind {
			q.remove(m)
		}
	}
}

// pop returns nil if the queue is empty.
func (q *queue) pop() *outgoing {
	first := q.messages.Front()
	if first == nil {
		return nil
	}
	m := first.Value.(*outgoing)
	q.remove(m)
	return m
}

// discard fails what has a caller, and counts the sends, which have none.
func (q *queue) discard(err error) (sends int) {
	for m := q.pop(); m != nil; m = q.pop() {
		if m.fail != nil {
			m.fail(err)
		} else if m.kind == plainSend {
			sends++
		}
	}
	return sends
}

package cluster

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// MaxBody bounds a request, an answer and the news of a heartbeat.
	MaxBody = 8 << 20

	magic = "PMN\x01"
	// partSize leaves room for a header under a broker's limit of 64 KB.
	partSize = 56 << 10
	maxParts = MaxBody/partSize + 1
	// partsInFlight is how many parts of one message are published at a time.
	partsInFlight = 16
	// maxAssembling bounds the bytes of all messages that lack a part, and
	// assemblyTime how long one waits for its next.
	maxAssembling = 256 << 20
	assemblyTime  = 30 * time.Second
)

var errTooLarge = fmt.Errorf("a message between nodes has at most %d MiB", MaxBody>>20)

type kind string

const (
	kindBeat    kind = "beat"
	kindWelcome kind = "welcome" // answers a beat that says hello
	kindGoodbye kind = "goodbye"
	kindCall    kind = "call"
	kindCancel  kind = "cancel"
	kindAnswer  kind = "answer"
)

type milliseconds int64

func inMilliseconds(d time.Duration) milliseconds { return milliseconds(max(d.Milliseconds(), 1)) }
func (m milliseconds) duration() time.Duration    { return time.Duration(m) * time.Millisecond }

// header stands before each part of a message.
type header struct {
	Kind    kind         `json:"kind"`
	From    ID           `json:"from"`
	Timeout milliseconds `json:"timeout"`
	Number  uint64       `json:"number"`
	Part    int          `json:"part,omitempty"` // from 0
	Parts   int          `json:"parts,omitempty"`

	Beat  uint64 `json:"beat,omitempty"`
	Hello bool   `json:"hello,omitempty"`

	Method string       `json:"method,omitempty"`
	Within milliseconds `json:"within,omitempty"` // how long the caller waits
	Call   uint64       `json:"call,omitempty"`   // the number of the request that is answered or cancelled
	Error  string       `json:"error,omitempty"`
}

func (n *Node) newHeader(k kind) header {
	return header{Kind: k, From: n.id, Timeout: inMilliseconds(n.config.Timeout), Number: n.messages.Add(1)}
}

func (h header) packet(part []byte) []byte {
	text, _ := json.Marshal(h) // it has only strings and numbers
	packet := append(make([]byte, 0, len(magic)+len(text)+1+len(part)), magic...)
	return append(append(append(packet, text...), '\n'), part...)
}

func parsePacket(packet []byte) (h header, part []byte, err error) {
	rest, ok := bytes.CutPrefix(packet, []byte(magic))
	if !ok {
		return h, nil, errors.New("the packet is of another program or version")
	}
	text, part, _ := bytes.Cut(rest, []byte("\n"))
	if err := json.Unmarshal(text, &h); err != nil {
		return h, nil, fmt.Errorf("the packet's header: %w", err)
	}
	h.Parts = max(h.Parts, 1)
	if len(h.From) != IDLength || h.Timeout.duration() <= 0 || h.Part < 0 || h.Part >= h.Parts || h.Parts > maxParts {
		return h, nil, errors.New("the packet lacks a sender or a timeout, or passes a limit")
	}
	return h, part, nil
}

// send publishes a message. One of several parts is given up when ctx ends.
func (n *Node) send(ctx context.Context, channel string, h header, body []byte) error {
	switch {
	case len(body) <= partSize:
		return n.config.Link.Publish(channel, h.packet(body))
	case len(body) > MaxBody:
		return errTooLarge
	}
	h.Parts = (len(body) + partSize - 1) / partSize
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var taken atomic.Int64
	var senders sync.WaitGroup
	for range min(h.Parts, partsInFlight) {
		senders.Go(func() {
			for h := h; ctx.Err() == nil; {
				if h.Part = int(taken.Add(1)) - 1; h.Part >= h.Parts {
					return
				}
				part := body[h.Part*partSize : min((h.Part+1)*partSize, len(body))]
				if err := n.config.Link.Publish(channel, h.packet(part)); err != nil {
					fail(err)
				}
			}
		})
	}
	senders.Wait()
	return context.Cause(ctx)
}

// sendInBackground returns a channel that gets the outcome of send, and is then closed.
func (n *Node) sendInBackground(ctx context.Context, channel string, h header, body []byte) <-chan error {
	outcome := make(chan error, 1)
	go func() {
		outcome <- n.send(ctx, channel, h, body)
		close(outcome)
	}()
	return outcome
}

type messageKey struct {
	from   ID
	number uint64
}

// assembly holds the messages that lack a part. Parts come in any order.
type assembly struct {
	messages map[messageKey]*partial
	bytes    int
}

type partial struct {
	parts   [][]byte
	missing int
	expiry  *time.Timer
}

// assemble returns a copy of the body once all its parts have come. The caller holds the lock.
func (n *Node) assemble(h header, part []byte) (body []byte, whole bool, err error) {
	if h.Parts == 1 {
		return bytes.Clone(part), true, nil
	}
	a, key := &n.assembly, messageKey{h.From, h.Number}
	if a.bytes+len(part) > maxAssembling {
		a.drop(key)
		return nil, false, fmt.Errorf("%d MiB of messages wait for their other parts", maxAssembling>>20)
	}
	m := a.messages[key]
	if m == nil {
		m = &partial{parts: make([][]byte, h.Parts), missing: h.Parts}
		m.expiry = time.AfterFunc(assemblyTime, func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			a.drop(key)
		})
		if a.messages == nil {
			a.messages = map[messageKey]*partial{}
		}
		a.messages[key] = m
	}
	if h.Parts != len(m.parts) || m.parts[h.Part] != nil {
		return nil, false, nil
	}
	m.parts[h.Part] = append([]byte{}, part...)
	a.bytes += len(part)
	if m.missing--; m.missing > 0 {
		m.expiry.Reset(assemblyTime)
		return nil, false, nil
	}
	a.drop(key)
	return bytes.Join(m.parts, nil), true, nil
}

func (a *assembly) drop(key messageKey) {
	if m := a.messages[key]; m != nil {
		m.expiry.Stop()
		for _, part := range m.parts {
			a.bytes -= len(part)
		}
		delete(a.messages, key)
	}
}

func (a *assembly) dropAll() {
	for key := range a.messages {
		a.drop(key)
	}
}

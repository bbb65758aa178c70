package simsocket

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sync/atomic"
	"time"
)

const (
	opText  = 0x1
	opClose = 0x8
	opPing  = 0x9
	opPong  = 0xa
)

// What the server has done, on all sockets together.
var (
	Upgraded  Counter // answered with 101
	Delivered Counter // data messages
	Pinged    Counter
	Dismissed Counter // sent a Close frame
	Closed    Counter // descriptors
)

// Counter counts events. One goroutine at a time may wait for it.
type Counter struct {
	count atomic.Int64
	goal  atomic.Pointer[goal]
}

type goal struct {
	count   int64
	reached chan struct{}
}

func (c *Counter) add() {
	if count, g := c.count.Add(1), c.goal.Load(); g != nil && count == g.count {
		close(g.reached)
	}
}

// Count returns the events so far.
func (c *Counter) Count() int { return int(c.count.Load()) }

// Await waits until there have been count events.
func (c *Counter) Await(count int, timeout time.Duration) error {
	g := &goal{int64(count), make(chan struct{})}
	if c.goal.Store(g); c.Count() >= count {
		return nil
	}
	select {
	case <-g.reached:
		return nil
	case <-time.After(timeout):
		return fmt.Errorf("only %d of %d after %v", c.Count(), count, timeout)
	}
}

// clientFrame masks with zeros, which costs the server as much as any other key.
func clientFrame(opcode byte, payload string) []byte {
	return append([]byte{0x80 | opcode, 0x80 | byte(len(payload)), 0, 0, 0, 0}, payload...)
}

// receive counts what the server wrote, and returns a client's answer.
func receive(data []byte) (answer input) {
	if bytes.HasPrefix(data, []byte("HTTP/1.1 101 ")) {
		_, data, _ = bytes.Cut(data, []byte("\r\n\r\n"))
		Upgraded.add()
	}
	for len(data) > 0 {
		switch data[0] & 0xf {
		case opPing:
			answer |= pong
			Pinged.add()
		case opClose:
			answer |= closeFrame
			Dismissed.add()
		default:
			Delivered.add()
		}
		size := 2 + int(data[1])
		if data[1] == 126 {
			size = 4 + int(binary.BigEndian.Uint16(data[2:]))
		}
		data = data[size:]
	}
	return answer
}

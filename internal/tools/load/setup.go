package load

import (
	"errors"
	"fmt"
	"net"
	"os"
	"time"
)

// Setup is a message that a connection sends once it is open, such as a login.
// An envelope gets an id, and the connection waits for the reply with that id.
// After any other message it waits for whatever comes next.
type Setup struct {
	Message []byte
	OneWay  bool // the message goes as it is, and nothing is awaited
}

// setUp sends the target's set-up messages in order, before a loop adopts c.
func (d *dialer) setUp(c *conn, stream net.Conn) error {
	for i, setup := range d.Setup {
		err := stream.SetDeadline(time.Now().Add(d.Timeout))
		if err == nil {
			err = setup.exchange(c, d.Before+int(c.id)+1, stream, stamp{origin: c.id, seq: setupSeqs + uint32(i)})
		}
		if errors.Is(err, os.ErrDeadlineExceeded) {
			err = fmt.Errorf("no reply in %v: raise -timeout, or use -setup-oneway if the server sends none", d.Timeout)
		}
		if err != nil {
			return fmt.Errorf("set-up message %d: %w", i+1, err)
		}
	}
	return nil
}

func (s Setup) exchange(c *conn, number int, stream net.Conn, id stamp) error {
	message := Numbered(s.Message, number)
	frame, reply := newTemplate(opcodeFor(message), message).frame, new(setupReply)
	if !s.OneWay && IsEnvelope(message) {
		request, err := newRequest(message)
		if err != nil {
			return err
		}
		reply.want = id
		frame = request.appendStamped(nil, len(idPrefix), reply.want)
	}
	// A loop without a poller takes the frames apart; a greeting is no reply.
	own := &loop{traffic: silence{}}
	c.loop = own
	c.parse(nil)
	own.traffic = reply
	if _, err := stream.Write(frame); err != nil || s.OneWay {
		return errors.Join(own.tally.firstDrop, err)
	}
	for buffer := make([]byte, 4096); !reply.came && !c.closed; {
		n, err := stream.Read(buffer)
		if c.parse(buffer[:n]); err != nil && !reply.came && !c.closed {
			return err
		}
	}
	return errors.Join(reply.err, own.tally.firstDrop)
}

// setupSeqs keeps the ids of set-up messages apart from those of the run.
const setupSeqs = 1 << 31

// setupReply is the traffic that waits for the reply to a set-up message.
type setupReply struct {
	silence
	want stamp // zero for any message
	came bool
	err  error
}

func (r *setupReply) receive(_ *conn, message []byte) {
	switch s, role, err := readEnvelope(message); {
	case r.came:
	case r.want == stamp{}:
		r.came = true
	case role == unstampedReply || s == r.want:
		r.came, r.err = true, err
	}
}

package load

import (
	"bytes"
	"fmt"
	"math/rand/v2"
)

// echoScript sends, in turn, payloads whose first bytes are replaced by a stamp,
// and expects the same back.
type echoScript []echoed

type echoed struct {
	template template
	body     []byte // what follows the stamp
}

func newEchoed(payload []byte, opcode byte) echoed {
	return echoed{template: newTemplate(opcode, payload), body: payload[stampLen:]}
}

func (e echoScript) appendFrame(dst []byte, s stamp) []byte {
	return inTurn(e, s).template.appendStamped(dst, 0, s)
}

func (e echoScript) check(_ *conn, message []byte) (stamp, role, error) {
	switch s, stamped := parseStamp(message[:min(len(message), stampLen)]); {
	case !stamped:
		return s, unstampedReply, notEchoed(message)
	case !bytes.Equal(message[stampLen:], inTurn(e, s).body):
		return s, stampedReply, notEchoed(message)
	default:
		return s, stampedReply, nil
	}
}

// verbatimScript sends, in turn, payloads that cannot carry a stamp, and expects them back.
type verbatimScript []verbatim

type verbatim struct {
	frame, payload []byte
}

func newVerbatim(payload []byte, opcode byte, compress bool) verbatim {
	if compress {
		return verbatim{frame: newTemplate(compressedBit|opcode, deflate(payload)).frame, payload: payload}
	}
	return verbatim{frame: newTemplate(opcode, payload).frame, payload: payload}
}

func (v verbatimScript) appendFrame(dst []byte, s stamp) []byte {
	return append(dst, inTurn(v, s).frame...)
}

func (v verbatimScript) check(c *conn, message []byte) (stamp, role, error) {
	for _, waiting := range c.pending[c.answered:] {
		if s := (stamp{origin: c.id, seq: waiting.seq}); bytes.Equal(message, inTurn(v, s).payload) {
			return s, stampedReply, nil
		}
	}
	return stamp{}, unstampedReply, notEchoed(message)
}

func notEchoed(message []byte) error {
	return fmt.Errorf("expected the message that was sent, got %s", excerpt(message))
}

// filler returns size bytes of made-up JSON records, which compress about as
// well as an application's messages do. They are the same on every run.
func filler(size int) []byte {
	random := rand.New(rand.NewPCG(1, 2))
	states := []string{"open", "filled", "cancelled", "expired"}
	text := make([]byte, 0, size+128)
	for len(text) < size {
		text = fmt.Appendf(text, `{"order":%d,"price":%.2f,"quantity":%d,"state":%q},`,
			random.IntN(1e7), random.Float64()*500, random.IntN(1000), states[random.IntN(len(states))])
	}
	return text[:size]
}

package load

import (
	"bytes"
	"fmt"
	"math/rand/v2"
)

// echoScript sends a payload whose first bytes are replaced by a stamp, and
// expects the same back.
type echoScript struct {
	template template
	body     []byte // what follows the stamp
}

func newEchoScript(payload []byte, opcode byte) echoScript {
	return echoScript{template: newTemplate(opcode, payload), body: payload[stampLen:]}
}

func (e echoScript) appendFrame(dst []byte, s stamp) []byte {
	return e.template.appendStamped(dst, 0, s)
}

func (e echoScript) check(message []byte) (stamp, bool, error) {
	s, stamped := parseStamp(message[:min(len(message), stampLen)])
	if !stamped || !bytes.Equal(message[stampLen:], e.body) {
		return s, stamped, notEchoed(message)
	}
	return s, true, nil
}

// verbatimScript sends a payload that cannot carry a stamp, and expects it back.
type verbatimScript struct {
	frame, payload []byte
}

func newVerbatimScript(payload []byte, opcode byte, compress bool) verbatimScript {
	if compress {
		return verbatimScript{frame: newTemplate(compressedBit|opcode, deflate(payload)).frame, payload: payload}
	}
	return verbatimScript{frame: newTemplate(opcode, payload).frame, payload: payload}
}

func (v verbatimScript) appendFrame(dst []byte, _ stamp) []byte { return append(dst, v.frame...) }

func (v verbatimScript) check(message []byte) (stamp, bool, error) {
	if !bytes.Equal(message, v.payload) {
		return stamp{}, false, notEchoed(message)
	}
	return stamp{}, false, nil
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

package dispatch

import (
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

// This file has what differs for a socket that speaks another system's protocol.

// maxAwaited bounds the requests of such a socket that wait for an answer.
const maxAwaited = 1024

var (
	errTooManyAwaited = fmt.Errorf("the client has yet to answer %d requests", maxAwaited)
	errRepliedTwice   = errors.New("the message has had its reply, and the client's protocol allows only one")
)

// Welcomer is an exec.Transport that tells its client how the open hooks ended.
type Welcomer interface {
	// Opened is called once, when they have returned. If they failed, refusal is what the
	// client may know of it, and a close follows. It must not block.
	Opened(refusal *protocol.Error)
}

func (s *Socket) opened(refusal *protocol.Error) {
	if w, ok := s.conn.Transport().(Welcomer); ok {
		w.Opened(refusal)
	}
}

// imposed returns the codec that the socket's transport has given it, or nil.
func (s *Socket) imposed() *protocol.Codec {
	if s.chosen != 0 {
		if own := s.endpoint.encodings()[s.chosen-1]; own.codec.Imposed {
			return own.codec
		}
	}
	return nil
}

// dialect returns the imposed codec if that is a protocol.Dialect, and otherwise nil.
func (s *Socket) dialect() *protocol.Codec {
	if own := s.imposed(); own != nil && own.Dialect != nil {
		return own
	}
	return nil
}

// inspectIn is Inspect for a dialect, which has answers and no other message for the library.
func (st *storage) inspectIn(own *protocol.Codec, message []byte) exec.Finding {
	if !own.Dialect.IsAnswer(message) {
		return exec.Ordinary
	}
	if envelope, err := own.Decode(message); err == nil && st.expecting.Load() {
		if st.answered = st.claim(string(envelope.ID)); st.answered != nil {
			return exec.Answer
		}
	}
	return exec.Handled
}

// enclose sends a raw message as a value.
func (s *Socket) enclose(valve *exec.Valve, own *protocol.Codec, what content, payload []byte) error {
	if what == likelyText {
		return s.encode(valve, own, protocol.Text, new(codecs.Header), string(payload))
	}
	return s.encode(valve, own, protocol.Text, new(codecs.Header), append([]byte{}, payload...))
}

// Codec returns the endpoint's codec with a subprotocol, or nil.
func (e *Endpoint) Codec(subprotocol string) *protocol.Codec {
	known := e.encodings()
	if i := indexOf(known, subprotocol); i >= 0 {
		return known[i].codec
	}
	return nil
}

package socketio

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio/internal/packet"
	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/router"
)

// answerMark starts the id of a request from the server, and the message that answers it. The two
// directions count independently.
const answerMark = '?'

var noArgument = []byte("null")

// codec is a protocol.Dialect. It reads what startMessage begins, and writes what a framing reads.
// The router's JSON codec does the values.
type codec struct{ endpoint *dispatch.Endpoint }

var _ protocol.Dialect = codec{}

// defaultJSON is for a router that has no JSON codec, or has wrapped it.
var defaultJSON = sync.OnceValue(func() *protocol.Codec {
	r := router.New()
	r.Use(json.Middleware())
	return server.Of(r).Codec(protocol.JSON)
})

func (c codec) json() *protocol.Codec {
	if c.endpoint != nil {
		if own := c.endpoint.Codec(protocol.JSON); own != nil {
			return own
		}
	}
	return defaultJSON()
}

func (codec) Info() codecs.Info {
	return codecs.Info{Name: "Socket.IO", Protocol: "socket.io-5", Text: true}
}

func (codec) Decode(message []byte) (e codecs.Envelope, _ error) {
	if (codec{}).IsAnswer(message) {
		id, array := packet.CutDigits(message[1:])
		e.ID = message[:1+len(id)]
		e.Payload, _ = packet.Cut(array)
	} else {
		id, array := packet.CutDigits(message)
		e.ID, e.NumericID = id, len(id) > 0
		first, rest := packet.Cut(array)
		name, ok := packet.Name(first)
		if !ok {
			return e, errors.New("not a Socket.IO event")
		}
		if e.Path = name; len(name) == 0 || name[0] != '/' {
			e.Path = append(append(make([]byte, 0, 1+len(name)), '/'), name...)
		}
		e.Payload, _ = packet.Cut(rest)
	}
	if e.Payload == nil {
		e.Payload = noArgument
	}
	return e, nil
}

func (c codec) Unmarshal(payload []byte, into any) error {
	if !bytes.Contains(payload, []byte(attachmentMarkInJSON)) {
		return c.json().Unguarded.Unmarshal(payload, into)
	}
	return unmarshalWithAttachments(c.json().Unguarded, payload, into)
}

// A client may ack a request after it has reconnected, to any node. So all sockets share one
// count of requests, which starts at random.
var (
	firstRequest = rand.Uint32()
	requests     atomic.Uint32
)

// RequestID stays below 2³¹, as the Java and C++ clients need.
func (codec) RequestID() string {
	return string(answerMark) + strconv.Itoa(int((firstRequest+requests.Add(1))&(1<<31-1)))
}

func (codec) IsAnswer(message []byte) bool { return len(message) > 0 && message[0] == answerMark }

// ItemPath keeps a slash that the name has, since Append takes one off.
func (codec) ItemPath(message []byte) string {
	_, array := packet.CutDigits(message)
	first, _ := packet.Cut(array)
	name, _ := packet.Name(first)
	return "/" + string(name)
}

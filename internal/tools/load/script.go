package load

import (
	"bytes"
	"slices"
	"strconv"
)

// Placeholder, in a URL, a header or a message, stands for the connection's number, from 1.
const Placeholder = "{conn}"

// Numbered returns the text as the connection with that number sends it.
func Numbered[T string | []byte](text T, number int) T {
	return T(bytes.ReplaceAll([]byte(text), []byte(Placeholder), []byte(strconv.Itoa(number))))
}

func hasPlaceholder(message []byte) bool { return bytes.Contains(message, []byte(Placeholder)) }

// role is what a message from the server is to the requests on its connection.
type role int

const (
	stampedReply   role = iota // it names the request that it answers
	unstampedReply             // it is taken for the answer to the oldest
	push                       // it answers none
)

// script is what to say and what to expect back. Loops share one, so it does
// not change once built.
type script interface {
	// appendFrame appends the frame of the message with this stamp.
	appendFrame(dst []byte, s stamp) []byte
	// check judges a message that came on c. The error is for a wrong reply.
	check(c *conn, message []byte) (stamp, role, error)
}

// inTurn picks what a connection sends as its message s.seq, which counts from 1.
func inTurn[T any](all []T, s stamp) T { return all[(s.seq-1)%uint32(len(all))] }

// script returns the plan's script for that many connections, whose numbers start after before.
func (p Plan) script(before, conns int, deflate bool) (script, error) {
	if p.Broadcasts() || !slices.ContainsFunc(p.Messages, hasPlaceholder) {
		return p.scriptOf(1, deflate)
	}
	scripts := make(ownScripts, conns)
	for id := range scripts {
		var err error
		if scripts[id], err = p.scriptOf(before+id+1, deflate); err != nil {
			return nil, err
		}
	}
	return scripts, nil
}

// scriptOf returns the script of the connection with that number.
func (p Plan) scriptOf(number int, deflate bool) (script, error) {
	var given [][]byte
	for _, message := range p.Messages {
		given = append(given, Numbered(message, number))
	}
	switch {
	case p.Mode == SocketIO:
		return newAckScript(p.Size, given)
	case p.Mode == SocketIOBroadcast:
		return newPublishScript(p.Size), nil
	case p.Mode == Routed && given != nil:
		return newEnvelopeScript(given)
	case p.Mode == Routed:
		return newItemScript(p.Size, p.Routes), nil
	case p.Broadcasts() && given != nil:
		var s echoScript
		for _, message := range given {
			s = append(s, newEchoed(append(make([]byte, stampLen), message...), opcodeFor(message)))
		}
		return s, nil
	case given != nil:
		var s verbatimScript
		for _, message := range given {
			s = append(s, newVerbatim(message, opcodeFor(message), deflate))
		}
		return s, nil
	case !p.Broadcasts() && (deflate || p.Size < stampLen):
		return verbatimScript{newVerbatim(filler(p.Size), opBinary, deflate)}, nil
	}
	return echoScript{newEchoed(filler(p.Size), opBinary)}, nil
}

// ownScripts has a script for each connection, by its id.
type ownScripts []script

func (o ownScripts) appendFrame(dst []byte, s stamp) []byte { return o[s.origin].appendFrame(dst, s) }

func (o ownScripts) check(c *conn, message []byte) (stamp, role, error) {
	return o[c.id].check(c, message)
}

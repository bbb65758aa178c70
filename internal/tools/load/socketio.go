package load

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
)

// This file speaks Socket.IO over a WebSocket, in the namespace "/".

const (
	eventPacket, ackPacket, connectPacket = "42", "43", "40"
	enginePing, enginePong                = "2", "3"

	// An ack's id is firstID plus the number of its message, and so always has nine digits.
	firstID  = 100_000_000
	idDigits = 9
	// itemStart comes before the stamp, in the argument of a generated event.
	itemStart = `{"count":3,"name":"`
)

// askForEngineIO adds what a Socket.IO client would to the URL of its server.
func askForEngineIO(u *url.URL) {
	u.Path = cmp.Or(strings.TrimSuffix(u.Path, "/"), "/socket.io") + "/"
	u.RawQuery = strings.TrimSuffix("EIO=4&transport=websocket&"+u.RawQuery, "&")
}

// joinNamespace waits for the session to open, and then for the namespace to accept c.
func joinNamespace(c *conn, stream net.Conn) error {
	heard := new(recording)
	c.loop = &loop{traffic: heard}
	await := func() error {
		c.parse(nil)
		for buffer := make([]byte, 1024); len(heard.packets) == 0; {
			n, err := stream.Read(buffer)
			if c.parse(buffer[:n]); len(heard.packets) == 0 && (err != nil || c.closed) {
				return cmp.Or(c.loop.tally.firstDrop, err)
			}
		}
		return nil
	}
	if err := await(); err != nil {
		return fmt.Errorf("waiting for Socket.IO's open packet: %w", err)
	}
	heard.packets = nil
	if _, err := stream.Write(newTemplate(opText, []byte(connectPacket)).frame); err != nil {
		return err
	}
	if err := await(); err != nil {
		return fmt.Errorf("joining Socket.IO's namespace: %w", err)
	}
	if answer := heard.packets[0]; !bytes.HasPrefix(answer, []byte(connectPacket)) {
		return fmt.Errorf("the namespace refused the client: %s", excerpt(answer))
	}
	return nil
}

// recording is the traffic that keeps what comes.
type recording struct {
	silence
	packets [][]byte
}

func (l *recording) receive(_ *conn, message []byte) {
	l.packets = append(l.packets, bytes.Clone(message))
}

// answerEnginePing reports whether the message was one.
func (c *conn) answerEnginePing(message []byte) bool {
	if !c.socketIO || string(message) != enginePing {
		return false
	}
	c.loop.tally.pings++
	c.send(newTemplate(opText, []byte(enginePong)).frame)
	return true
}

// itemEnd returns what follows the stamp in an event of about that size.
func itemEnd(size int) string { return strings.Repeat("x", max(size-59, 0)) + `"}]` }

// ackScript sends events in turn, each under a new id, and expects an ack that is no error.
type ackScript struct {
	events []template
	echoed string // what follows the stamp, in the one event and in its ack; "" for the user's events
}

func newAckScript(size int, messages [][]byte) (script, error) {
	start := eventPacket + strconv.Itoa(firstID)
	if messages == nil {
		event := start + `["echo",` + itemStart + strings.Repeat("0", stampLen) + itemEnd(size)
		return ackScript{[]template{newTemplate(opText, []byte(event))}, itemEnd(size)}, nil
	}
	var s ackScript
	for _, message := range messages {
		if elements := []json.RawMessage(nil); json.Unmarshal(message, &elements) != nil || len(elements) == 0 {
			return nil, errors.New(`a Socket.IO message must be a JSON array of a name and arguments, such as ["say",{"text":"hi"}]`)
		}
		s.events = append(s.events, newTemplate(opText, append([]byte(start), bytes.TrimSpace(message)...)))
	}
	return s, nil
}

func (a ackScript) appendFrame(dst []byte, s stamp) []byte {
	t := inTurn(a.events, s)
	start := len(dst) + t.payload
	if a.echoed == "" {
		dst = append(dst, t.frame...)
	} else {
		dst = t.appendStamped(dst, len(eventPacket)+idDigits+len(`["echo",`+itemStart), s)
	}
	var digits [idDigits]byte
	for i, digit := range strconv.AppendUint(digits[:0], uint64(firstID+s.seq), 10)[:idDigits] {
		at := len(eventPacket) + i
		dst[start+at] = digit ^ t.frame[t.payload-4+at&3]
	}
	return dst
}

func (a ackScript) check(c *conn, message []byte) (stamp, role, error) {
	rest, isAck := bytes.CutPrefix(message, []byte(ackPacket))
	if !isAck {
		return stamp{}, push, nil
	}
	id, err := strconv.Atoi(string(rest[:min(len(rest), idDigits)]))
	if err != nil || id < firstID {
		return stamp{}, unstampedReply, fmt.Errorf("an ack has an id that was never sent: %s", excerpt(message))
	}
	s, results := stamp{origin: c.id, seq: uint32(id - firstID)}, rest[idDigits:]
	if a.echoed != "" {
		if inside, ok := cutItem(results, "[", a.echoed); !ok || inside != s {
			err = notEchoed(message)
		}
	} else if bytes.HasPrefix(results, []byte(`[{"error":`)) {
		err = fmt.Errorf("the server answered with an error: %s", excerpt(message))
	}
	return s, stampedReply, err
}

// cutItem returns the stamp of a generated argument that has the given text around it.
func cutItem(text []byte, before, end string) (s stamp, ok bool) {
	text, begins := bytes.CutPrefix(text, []byte(before))
	text, isItem := bytes.CutPrefix(text, []byte(itemStart))
	text, ends := bytes.CutSuffix(text, []byte(end))
	s, stamped := parseStamp(text)
	return s, begins && isItem && ends && stamped
}

// publishScript sends the event "publish", and expects its argument as the event "published".
type publishScript struct {
	event template
	end   string
}

const publishStart = eventPacket + `["publish",` + itemStart

func newPublishScript(size int) script {
	return publishScript{newTemplate(opText, []byte(publishStart+strings.Repeat("0", stampLen)+itemEnd(size))), itemEnd(size)}
}

func (p publishScript) appendFrame(dst []byte, s stamp) []byte {
	return p.event.appendStamped(dst, len(publishStart), s)
}

func (p publishScript) check(_ *conn, message []byte) (stamp, role, error) {
	if s, ok := cutItem(message, eventPacket+`["published",`, p.end); ok {
		return s, stampedReply, nil
	}
	return stamp{}, unstampedReply, notEchoed(message)
}

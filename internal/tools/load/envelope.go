package load

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
)

// Every request opens with its id, which is the stamp.
const (
	idPrefix  = `{"id":"`
	blankID   = idPrefix + "0000000000000000" + `"`
	idSuffix  = `,"id":"`
	dataFirst = `{"data":`
)

// IsEnvelope reports whether message is a JSON object with a path.
func IsEnvelope(message []byte) bool {
	var envelope struct{ Path string }
	return json.Unmarshal(Numbered(message, 1), &envelope) == nil && envelope.Path != ""
}

// newRequest returns the frame of the user's envelope, with a blank id in place of any other.
func newRequest(message []byte) (template, error) {
	var fields map[string]json.RawMessage
	if !IsEnvelope(message) || json.Unmarshal(message, &fields) != nil {
		return template{}, errors.New(`a routed message must be a JSON object with a path, such as {"path":"/svc0/items/7","data":{"name":"pen"}}`)
	}
	for key := range fields {
		if strings.EqualFold(key, "id") {
			delete(fields, key)
		}
	}
	var rest bytes.Buffer
	encoder := json.NewEncoder(&rest)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(fields); err != nil {
		return template{}, err
	}
	return newTemplate(opText, append([]byte(blankID+","), bytes.TrimSpace(rest.Bytes())[1:]...)), nil
}

// envelopeScript sends the user's envelopes in turn, each under a new id, and
// takes whatever comes with that id for the reply unless it is an error.
type envelopeScript []template

func newEnvelopeScript(messages [][]byte) (script, error) {
	requests := make(envelopeScript, len(messages))
	for i, message := range messages {
		var err error
		if requests[i], err = newRequest(message); err != nil {
			return nil, err
		}
	}
	return requests, nil
}

func (e envelopeScript) appendFrame(dst []byte, s stamp) []byte {
	return inTurn(e, s).appendStamped(dst, len(idPrefix), s)
}

func (envelopeScript) check(_ *conn, message []byte) (stamp, role, error) {
	if s, data, ok := splitCompact(message); ok && !bytes.Contains(data, []byte(`"error"`)) && json.Valid(data) {
		return s, stampedReply, nil
	}
	return readEnvelope(message)
}

// readEnvelope tells a reply from a push. A stream's items and the server's own
// requests are pushes. The error is for a reply that is damaged or an error.
func readEnvelope(message []byte) (stamp, role, error) {
	var envelope struct {
		ID, Path, Room, Event, Code string
		Data                        struct{ Error string }
	}
	// Whatever has another type than these is the application's own, and stays empty.
	if err := json.Unmarshal(message, &envelope); errors.As(err, new(*json.SyntaxError)) && bytes.HasPrefix(message, []byte("{")) {
		return stamp{}, unstampedReply, fmt.Errorf("expected a JSON envelope, got %s", excerpt(message))
	}
	var failure error
	if envelope.Code != "" || envelope.Data.Error != "" {
		failure = fmt.Errorf("the server answered with an error: %s", excerpt(message))
	}
	switch s, stamped := parseStamp([]byte(envelope.ID)); {
	case stamped && envelope.Event == "":
		return s, stampedReply, failure
	case failure != nil && envelope.ID+envelope.Path+envelope.Room == "": // the server could not read the id
		return stamp{}, unstampedReply, failure
	}
	return stamp{}, push, nil
}

// splitCompact takes apart, without parsing JSON, a reply that has only a stamp
// for an id and data, in either order and with no spaces.
func splitCompact(message []byte) (s stamp, data []byte, ok bool) {
	if rest, found := bytes.CutPrefix(message, []byte(dataFirst)); found {
		rest, closed := bytes.CutSuffix(rest, []byte(`"}`))
		split := max(len(rest)-stampLen, 0)
		s, stamped := parseStamp(rest[split:])
		data, named := bytes.CutSuffix(rest[:split], []byte(idSuffix))
		return s, data, closed && stamped && named
	}
	rest, found := bytes.CutPrefix(message, []byte(idPrefix))
	rest, closed := bytes.CutSuffix(rest, []byte(`}`))
	split := min(len(rest), stampLen)
	s, stamped := parseStamp(rest[:split])
	data, named := bytes.CutPrefix(rest[split:], []byte(`","data":`))
	return s, data, found && closed && stamped && named
}

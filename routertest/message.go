package routertest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"testing"

	"github.com/pollmux/pollmux/router"
)

// Message is one message from the server.
type Message struct {
	Frame  []byte // the whole message
	Binary bool   // whether it was binary and not text

	// The fields of a JSON envelope. Each is empty if it is absent, or if Frame
	// is something else.
	ID    string
	Path  string // the name of a push
	Code  string // of an error reply
	Event string
	Room  string
	Pos   string
	Data  json.RawMessage

	t testing.TB
}

func newMessage(t testing.TB, frame []byte, binary bool) Message {
	m := Message{Frame: frame, Binary: binary, t: t}
	var fields struct{ ID, Path, Code, Event, Room, Pos, Data json.RawMessage }
	if json.Unmarshal(frame, &fields) != nil {
		return m
	}
	m.ID, m.Path, m.Code, m.Event = text(fields.ID), text(fields.Path), text(fields.Code), text(fields.Event)
	m.Room, m.Pos, m.Data = text(fields.Room), text(fields.Pos), fields.Data
	return m
}

// text returns the contents of a JSON string, and any other value as it is spelled.
func text(value json.RawMessage) (contents string) {
	if json.Unmarshal(value, &contents) != nil {
		return string(value)
	}
	return contents
}

// String returns the whole message.
func (m Message) String() string { return string(m.Frame) }

// Decode unmarshals Data into a pointer, and fails the test if it cannot. It also
// fails on an error reply, unless the error's text lands in the value, as it does in
// a map or a field named Error.
func (m Message) Decode(into any) {
	m.t.Helper()
	err := json.Unmarshal(m.Data, into)
	if failure := m.failure(); failure != nil && (err != nil || !holds(into, failure.Message)) {
		m.t.Fatalf("routertest: expected data, got the error %q in %s", failure.Message, m)
	}
	if err != nil {
		m.t.Fatalf("routertest: decoding the data of %s: %v", m, err)
	}
}

// holds reports whether a decoded value has the text of an error, under its key.
func holds(decoded any, message string) bool {
	var kept struct{ Error *string }
	again, err := json.Marshal(decoded)
	return err == nil && json.Unmarshal(again, &kept) == nil && kept.Error != nil && *kept.Error == message
}

// ExpectError fails the test unless m is an error reply with that code, and returns
// the error. The code "" is for an error that has none.
func (m Message) ExpectError(code string) router.Error {
	m.t.Helper()
	failure := m.failure()
	if failure == nil || failure.Code != code {
		m.t.Fatalf("routertest: expected an error with the code %q, got %s", code, m)
		return router.Error{}
	}
	return *failure // a pointer is an error, which linters would have every caller check
}

// failure returns the error that m carries, or nil. A push or an item of a stream is
// none, nor is data that has keys of its own beside "error".
func (m Message) failure() *router.Error {
	var data struct {
		Error  *string
		Code   string
		Fields []map[string]string
	}
	decoder := json.NewDecoder(bytes.NewReader(m.Data))
	decoder.DisallowUnknownFields()
	if m.Path != "" || m.Event != "" || decoder.Decode(&data) != nil || data.Error == nil {
		return nil
	}
	failure := &router.Error{Code: cmp.Or(m.Code, data.Code), Message: *data.Error}
	if len(data.Fields) > 0 {
		failure.Fields = map[string]string{}
	}
	for _, field := range data.Fields {
		maps.Copy(failure.Fields, field)
	}
	return failure
}

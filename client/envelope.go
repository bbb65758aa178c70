package client

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
)

// Every message carries an id, because the server invents one when it replies to a message
// without, and that reply would look like a request. The server's own ids are UUIDs.
const (
	sendPrefix    = "s:"
	requestPrefix = "r:"
	leavePrefix   = "l:"
)

// The events of the protocol that this client acts on.
const (
	eventItem     = "item"
	eventCancel   = "cancel"
	eventMissed   = "missed"
	eventPresence = "presence"
	eventLeave    = "leave"
	eventLeft     = "left"
)

// envelope is a frame, in either direction.
type envelope struct {
	ID    string          `json:"id"`
	Path  string          `json:"path,omitempty"`
	Event string          `json:"event,omitempty"`
	Room  string          `json:"room,omitempty"`
	Pos   string          `json:"pos,omitempty"`
	Code  string          `json:"code,omitempty"`
	Data  json.RawMessage `json:"data,omitempty"`
}

func (e envelope) encode() []byte { return e.encodeWithKey("") }

// encodeWithKey cannot fail, since Data is always the output of json.Marshal.
// The key is no field of envelope, because in a server's frame it may have any type.
func (e envelope) encodeWithKey(key string) []byte {
	frame, _ := json.Marshal(struct {
		envelope
		Key string `json:"key,omitempty"`
	}{e, key})
	return frame
}

func decodeEnvelope(frame []byte) (envelope, error) {
	var e envelope
	if !isObject(bytes.TrimSpace(frame)) || json.Unmarshal(frame, &e) != nil {
		return e, fmt.Errorf("the server sent something other than a JSON envelope: %.80q", frame)
	}
	if e.Path != "" {
		e.Event = ""
	}
	return e, nil
}

// cost is about what it takes to keep the envelope, in bytes.
func (e envelope) cost() int { return len(e.Data) + len(e.Path) + len(e.Room) + 256 }

func (e envelope) hasData() bool { return len(e.Data) > 0 && string(e.Data) != "null" }

// isMessage is false of a room's events, known or not. Without a room, "event" is the application's own key.
func (e envelope) isMessage() bool { return e.Room == "" || e.Event == "" || e.Event == eventItem }

// err recognises the server's error forms, and not an item, or data that merely has an error field.
func (e envelope) err() error {
	mayBeError := e.Code != "" || isObject(e.Data) && bytes.Contains(e.Data, []byte(`"error"`))
	if e.Event != "" || !mayBeError {
		return nil
	}
	var keys map[string]json.RawMessage
	_ = json.Unmarshal(e.Data, &keys)
	reply := &ReplyError{Code: e.Code, Fields: decodeFields(keys["fields"])}
	delete(keys, "fields")
	hasText := decodeString(keys["error"], &reply.Message)
	if e.Code != "" {
		return reply
	}
	var number json.Number
	if decodeString(keys["code"], &reply.Code) {
		delete(keys, "code")
	} else if json.Unmarshal(keys["code"], &number) == nil && number != "" {
		reply.Code = number.String()
		delete(keys, "code")
	}
	if !hasText || reply.Message == "" || len(keys) != 1 {
		return nil
	}
	return reply
}

func decodeFields(data json.RawMessage) map[string]string {
	var faults []map[string]string
	if json.Unmarshal(data, &faults) != nil || len(faults) == 0 {
		return nil
	}
	fields := map[string]string{}
	for _, fault := range faults {
		for field, problem := range fault {
			if earlier, ok := fields[field]; ok {
				problem = earlier + "; " + problem
			}
			fields[field] = problem
		}
	}
	return fields
}

func decodeString(data json.RawMessage, into *string) bool {
	return bytes.HasPrefix(data, []byte(`"`)) && json.Unmarshal(data, into) == nil
}

func isObject(data []byte) bool { return bytes.HasPrefix(data, []byte("{")) }

// encodeData gives no data at all for nil.
func encodeData(path string, data any) (json.RawMessage, error) {
	if path == "" {
		return nil, errors.New("client: the path is empty")
	}
	if data == nil {
		return nil, nil
	}
	encoded, err := json.Marshal(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return encoded, nil
}

// decodeData leaves into as it is if there is no data. The JSON codec sends a Go string as
// {"message": text}, and where an object does not fit, that text is decoded instead.
func decodeData(what string, data json.RawMessage, into any) error {
	if len(data) == 0 || into == nil {
		return nil
	}
	err := json.Unmarshal(data, into)
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && mismatch.Field == "" {
		var keys map[string]json.RawMessage
		if json.Unmarshal(data, &keys) == nil && len(keys) == 1 && decodeString(keys["message"], new(string)) {
			err = json.Unmarshal(keys["message"], into)
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", what, err)
	}
	return nil
}

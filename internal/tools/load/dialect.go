package load

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
)

// Dialect is how a server's clients follow a room and publish to it. One
// goroutine makes every call.
type Dialect interface {
	// Follow returns the request to follow from a position, or with "" from now.
	// room is "" unless the plan has Rooms.
	Follow(room, since string) []byte
	// Publish returns the request to publish data, which is JSON, under a number.
	Publish(number int, data []byte) []byte
	// Read says what a message from the server holds. It keeps none of its bytes.
	Read(message []byte) []RoomEvent
}

// RoomEvent is one thing that a server tells a follower.
type RoomEvent struct {
	Kind     EventKind
	Position string // where the follower now stands; "" if that has not changed
	Data     []byte // of a Delivered
	Number   int    // of the publish that a Confirmed answers
	Err      error  // why a follow was Refused, or a Confirmed publish failed
}

// EventKind is the kind of a RoomEvent.
type EventKind int

// The kinds of event.
const (
	Started   EventKind = iota // the follow was accepted
	Refused                    // it was not
	Missed                     // the server says that messages are lost
	Delivered                  // a message of the room
	Moved                      // only the position has changed
	Confirmed                  // the reply to a publish
	Unrelated                  // any other push
)

// The routes that RoomRoutes uses unless it is given others.
const (
	FollowPath  = "/follow"
	PublishPath = "/publish"
)

// RoomRoutes is the Dialect of pollmux's JSON codec. The first route follows the
// room from data.since; the second publishes its data unchanged, and replies.
// Both find the room in data.room, if the plan has Rooms.
type RoomRoutes struct{ FollowPath, PublishPath string }

const followID, publishID = "follow", "publish:"

func quoted(text string) []byte {
	encoded, _ := json.Marshal(text) // a string always encodes
	return encoded
}

// Follow implements Dialect.
func (r RoomRoutes) Follow(room, since string) []byte {
	data, _ := json.Marshal(struct { // it always encodes
		Room  string `json:"room,omitempty"`
		Since string `json:"since"`
	}{room, since})
	return fmt.Appendf(nil, `{"id":%q,"path":%s,"data":%s}`, followID, quoted(cmp.Or(r.FollowPath, FollowPath)), data)
}

// Publish implements Dialect.
func (r RoomRoutes) Publish(number int, data []byte) []byte {
	return fmt.Appendf(nil, `{"id":"%s%d","path":%s,"data":%s}`, publishID, number, quoted(cmp.Or(r.PublishPath, PublishPath)), data)
}

// Read implements Dialect.
func (RoomRoutes) Read(message []byte) []RoomEvent {
	var envelope struct {
		ID, Pos, Event, Code string
		Data                 json.RawMessage
	}
	var failure struct{ Error string }
	_ = json.Unmarshal(message, &envelope) // what does not fit stays empty, and is Unrelated
	_ = json.Unmarshal(envelope.Data, &failure)

	event := RoomEvent{Kind: Unrelated, Position: envelope.Pos}
	switch digits, confirms := strings.CutPrefix(envelope.ID, publishID); {
	case confirms:
		event.Kind = Confirmed
		event.Number, _ = strconv.Atoi(digits)
		if envelope.Code != "" || failure.Error != "" {
			event.Err = fmt.Errorf("a publish was answered with an error: %s", excerpt(message))
		}
	case envelope.ID == followID && envelope.Pos == "":
		event.Kind, event.Err = Refused, fmt.Errorf("expected the reply of Follow, got %s", excerpt(message))
	case envelope.ID == followID && envelope.Event == "missed":
		return []RoomEvent{{Kind: Missed, Position: envelope.Pos}, {Kind: Started}}
	case envelope.ID == followID:
		event.Kind = Started
	case envelope.Event == "missed":
		event.Kind = Missed
	case envelope.Event == "mark":
		event.Kind = Moved
	case envelope.Pos != "":
		event.Kind, event.Data = Delivered, envelope.Data
	}
	return []RoomEvent{event}
}

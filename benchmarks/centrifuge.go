//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"

	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/app"
)

// centrifugeDialect speaks centrifuge's JSON protocol to ./centrifuge. A position
// is an offset and an epoch, and a publish's id is its number plus connectID.
type centrifugeDialect struct {
	epoch string // of the one channel, as last heard
}

const connectID = 1

type centrifugePublication struct {
	Data   json.RawMessage
	Offset int
}

type centrifugeReply struct {
	ID      int
	Error   json.RawMessage
	Push    struct{ Pub *centrifugePublication }
	Connect struct {
		Subs map[string]struct {
			Epoch         string
			Offset        int
			WasRecovering bool `json:"was_recovering"`
			Recovered     bool
			Publications  []centrifugePublication
		}
	}
}

func (*centrifugeDialect) Follow(_, since string) []byte {
	offset, epoch, resuming := strings.Cut(since, " ")
	if !resuming {
		return fmt.Appendf(nil, `{"id":%d,"connect":{}}`, connectID)
	}
	return fmt.Appendf(nil, `{"id":%d,"connect":{"subs":{%q:{"recover":true,"offset":%s,"epoch":%q}}}}`, connectID, app.Room, offset, epoch)
}

func (*centrifugeDialect) Publish(number int, data []byte) []byte {
	return fmt.Appendf(nil, `{"id":%d,"publish":{"channel":%q,"data":%s}}`, connectID+number, app.Room, data)
}

func (d *centrifugeDialect) Read(message []byte) (events []load.RoomEvent) {
	for line := range bytes.Lines(message) {
		var reply centrifugeReply
		err := json.Unmarshal(line, &reply)
		if reply.Error != nil {
			err = fmt.Errorf("centrifuge answered %s", reply.Error)
		}
		switch {
		case reply.ID > connectID:
			events = append(events, load.RoomEvent{Kind: load.Confirmed, Number: reply.ID - connectID, Err: err})
		case err != nil:
			events = append(events, load.RoomEvent{Kind: load.Refused, Err: err})
		case reply.ID == connectID:
			events = append(events, d.started(reply)...)
		case reply.Push.Pub != nil:
			events = append(events, d.delivered(*reply.Push.Pub))
		}
	}
	return events
}

func (d *centrifugeDialect) started(reply centrifugeReply) []load.RoomEvent {
	sub := reply.Connect.Subs[app.Room]
	d.epoch = sub.Epoch
	events := []load.RoomEvent{{Kind: load.Started, Position: d.position(sub.Offset)}}
	if sub.WasRecovering && !sub.Recovered {
		events = append(events, load.RoomEvent{Kind: load.Missed})
	}
	for _, publication := range sub.Publications {
		events = append(events, d.delivered(publication))
	}
	return events
}

func (d *centrifugeDialect) delivered(p centrifugePublication) load.RoomEvent {
	return load.RoomEvent{Kind: load.Delivered, Data: p.Data, Position: d.position(p.Offset)}
}

func (d *centrifugeDialect) position(offset int) string { return strconv.Itoa(offset) + " " + d.epoch }

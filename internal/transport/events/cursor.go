package events

import (
	"bytes"
	"slices"
	"strings"
)

// separator stands between the positions in an id. No position has one.
const separator = "."

// Since returns the position of each of count kept rooms, in order of name, from an id
// that a stream has sent. One that does not fit gives positions that are "missed".
func Since(id string, count int) []string {
	if positions := strings.SplitN(id, separator, count+1); len(positions) == count {
		return positions
	} else if id != "" {
		id = "unknown"
	}
	return slices.Repeat([]string{id}, count)
}

// cursor is where a stream with several kept rooms stands in each. It is not safe for
// concurrent use.
type cursor []place

type place struct{ quotedRoom, position string }

// newCursor returns nil for a stream whose frames have their ids already.
func newCursor(kept, since []string) (c cursor) {
	if len(kept) < 2 {
		return nil
	}
	for i, room := range kept {
		position := since[i]
		if strings.Trim(position, "0123456789abcdefghijklmnopqrstuvwxyz-") != "" { // the client's text
			position = "unknown"
		}
		c = append(c, place{string(quote(room)), position})
	}
	return c
}

// appendEvents adds the events of some frames to dst, and moves past them.
func (c cursor) appendEvents(dst, frames []byte) []byte {
	if c == nil {
		return append(dst, frames...)
	}
	for len(frames) > 0 {
		end := bytes.Index(frames, []byte("\n\n")) + 2
		first, event, _ := bytes.Cut(frames[1:end], []byte("\n"))
		if position, room, has := bytes.Cut(first, []byte(" ")); has {
			dst = c.appendID(dst, room, position)
		}
		dst, frames = append(dst, event...), frames[end:]
	}
	return dst
}

func (c cursor) appendID(dst, quotedRoom, position []byte) []byte {
	dst = append(dst, "id: "...)
	for i := range c {
		if c[i].quotedRoom == string(quotedRoom) {
			c[i].position = string(position)
		}
		if i > 0 {
			dst = append(dst, separator...)
		}
		dst = append(dst, c[i].position...)
	}
	return append(dst, '\n')
}

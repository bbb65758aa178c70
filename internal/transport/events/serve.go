package events

import (
	"cmp"
	"context"
	"math"
	"net/http"
	"slices"
	"time"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/memory"
)

// A client must take this much within the write timeout.
const maxWrite = 32 << 10

// Held is a response that stays with net/http.
type Held struct {
	link   memory.Conn
	conn   *exec.Conn
	cursor cursor
}

// CanFlush reports whether w, or a writer that it unwraps to, can send what it has been given.
func CanFlush(w http.ResponseWriter) bool {
	for {
		switch layer := w.(type) {
		case http.Flusher, interface{ FlushError() error }:
			return true
		case interface{ Unwrap() http.ResponseWriter }:
			w = layer.Unwrap()
		default:
			return false
		}
	}
}

// Open is as Conn.Open. Serve must follow it.
func (h *Held) Open(group *exec.Group, conn *exec.Conn, app exec.App, stream Stream) error {
	h.conn, h.cursor = conn, newCursor(stream.Kept, stream.Since)
	err := h.link.Open(group, conn, app, stream.framing(), nil)
	if err == nil {
		group.AwaitOpen(h.link.Net())
	}
	return err
}

// Serve writes the response, until the connection closes or ctx ends.
func (h *Held) Serve(ctx context.Context, w http.ResponseWriter) {
	defer h.link.End(protocol.Lost)
	setHeaders(w.Header())
	var frames []byte
	var end *protocol.Ending
	for out := retry(); h.write(w, out) && end == nil; {
		quiet, cancel := context.WithTimeout(ctx, cmp.Or(h.conn.PingInterval, math.MaxInt64))
		var err error
		frames, end, err = h.link.Take(quiet, nil, maxWrite)
		cancel()
		switch out = h.cursor.appendEvents(nil, frames); {
		case ctx.Err() != nil:
			return
		case err != nil:
			out = heartbeat
		case end != nil:
			out = append(out, farewell(end)...)
		}
	}
}

// write replaces the http.Server's WriteTimeout, which is for a whole response, with ours.
// A writer that has no deadlines has none to lift.
func (h *Held) write(w http.ResponseWriter, events []byte) (ok bool) {
	control := http.NewResponseController(w)
	defer func() { _ = control.SetWriteDeadline(time.Time{}) }()
	for part := range slices.Chunk(events, maxWrite) {
		_ = control.SetWriteDeadline(time.Now().Add(h.conn.WriteTimeout))
		if _, err := w.Write(part); err != nil {
			return false
		}
		h.link.StillReading()
	}
	return control.Flush() == nil
}

package router

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"unicode/utf8"

	"github.com/pollmux/pollmux/internal/dispatch"
	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/settings"
	"github.com/pollmux/pollmux/internal/transport/events"
	"github.com/pollmux/pollmux/internal/transport/session"
	"github.com/pollmux/pollmux/internal/transport/ws"
)

// maxKeptPerStream keeps an event's id within the header limits of proxies.
const maxKeptPerStream = 128

// ServeEvents answers a request with Server-Sent Events: the messages of some rooms, each
// with the JSON of its value as data, and a [Named] one with its path, less the slash, as
// the event. Check the client's access first. No hook or handler runs.
//
// In rooms that [WithHistory] keeps, the stream resumes from the header Last-Event-ID, or
// else the query's since, with the promise of [ctx.Context.Follow]. A gap is the event "missed".
//
// Over HTTP/1 the response moves to the event loop, and ServeEvents returns once the rooms
// are joined. Over HTTP/2, or if w cannot be hijacked, it returns at the stream's end. A
// router that is full or shutting down tells the client to come back, and returns nil.
// A refusal is a *HandshakeError, and leaves w untouched. After nil or any other error, w
// must not be used.
func (r *Router) ServeEvents(w http.ResponseWriter, req *http.Request, roomNames []string, options ...FollowOption) error {
	server := r.ready()
	s := server.Settings()
	plain, stream := splitRooms(roomNames, s)
	if refusal := cmp.Or(checkEvents(w, req, s), checkRooms(plain, stream.Kept)); refusal != nil {
		refusal.subject = "event stream"
		server.NoteRefusal(req, slog.LevelWarn, refusal.Status, refusal.reason)
		return refusal
	}
	if answered := session.AllowOrigin(w, req); answered {
		return nil
	}
	group, err := server.Admit()
	if err != nil {
		server.NoteRefusal(req, slog.LevelWarn, http.StatusServiceUnavailable, err.Error())
		events.Decline(w)
		return nil
	}
	stream.Since = events.Since(cmp.Or(req.Header.Get("Last-Event-ID"), req.URL.Query().Get("since")), len(stream.Kept))

	both := new(struct { // one allocation
		socket    dispatch.Socket
		transport events.Conn
	})
	opening := dispatch.Opening{Upgrade: settings.Upgrade{KeptHeaders: s.KeptHeaders}, Codec: server.Impose(events.Codec{}), NoHandlers: true}
	_, conn, app := server.Prepare(&both.socket, req, &opening)
	enter := func() {
		if err := enterRooms(&both.socket, plain, stream, options); err != nil && !errors.Is(err, ErrClosed) {
			server.Log().Log(slog.LevelError, "pollmux: an event stream could not join its rooms", slog.Any("error", err))
			conn.Close(protocol.TryAgainLater, "the rooms are unavailable")
		}
	}

	if req.ProtoMajor > 1 || !IsSupported(w) {
		return r.holdEvents(w, req, group, conn, app, stream, enter)
	}
	var socket ws.Handshake
	own := w.Header()
	if err := hijack(w, group, &socket); err != nil {
		return r.noteRefusal(req, refuse(http.StatusNotImplemented, "the connection cannot be hijacked: "+err.Error()))
	}
	fallback, err := both.transport.Open(group, conn, app, stream, own, socket.Attach)
	if server.NoteFallback(fallback); err == nil {
		enter()
		both.transport.Begin()
	}
	return err
}

func (r *Router) holdEvents(w http.ResponseWriter, req *http.Request, group *exec.Group, conn *exec.Conn, app exec.App, stream events.Stream, enter func()) error {
	var held events.Held
	if err := held.Open(group, conn, app, stream); err != nil {
		return err
	}
	enter()
	ctx, cancel := r.held.Hold(w, req, r.ready().Settings().WriteTimeout)
	defer cancel()
	held.Serve(ctx, w)
	return nil
}

func splitRooms(names []string, s *settings.Settings) (plain []string, stream events.Stream) {
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if kept := s.History.Kept; kept != nil && len(name) <= rooms.MaxNameLength && kept(name) {
			stream.Kept = append(stream.Kept, name)
		} else {
			plain = append(plain, name)
		}
	}
	return plain, stream
}

func checkEvents(w http.ResponseWriter, req *http.Request, s *settings.Settings) *HandshakeError {
	switch {
	case req.Method != http.MethodGet && req.Method != http.MethodOptions:
		return refuse(http.StatusMethodNotAllowed, "the method must be GET", "Allow", http.MethodGet)
	case (req.ProtoMajor > 1 || !IsSupported(w)) && !events.CanFlush(w):
		return refuse(http.StatusNotImplemented, fmt.Sprintf("%T cannot flush: middleware must offer Flush or Unwrap", w))
	}
	return checkClient(req, s, new(settings.Upgrade))
}

func checkRooms(plain, kept []string) *HandshakeError {
	all := slices.Concat(plain, kept)
	switch unfit := func(name string) bool {
		return name == "" || len(name) > rooms.MaxNameLength || !utf8.ValidString(name)
	}; {
	case len(all) == 0 || len(all) > rooms.MaxPerConn || len(kept) > maxKeptPerStream:
		return refuse(http.StatusBadRequest, fmt.Sprintf("it needs from 1 to %d rooms, at most %d of them with history", rooms.MaxPerConn, maxKeptPerStream))
	case slices.ContainsFunc(all, unfit):
		return refuse(http.StatusBadRequest, fmt.Sprintf("a room's name must be UTF-8, of 1 to %d bytes", rooms.MaxNameLength))
	}
	return nil
}

func enterRooms(s *dispatch.Socket, plain []string, stream events.Stream, options []FollowOption) error {
	for _, room := range plain {
		if err := s.Join(room); err != nil {
			return err
		}
	}
	for i, room := range stream.Kept {
		request := rooms.FollowRequest{Room: room, Since: stream.Since[i]}
		for _, option := range options {
			request.Apply(rooms.FollowOption(option))
		}
		if err := s.Follow(request); err != nil {
			return err
		}
	}
	return nil
}

package engine

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/session"
)

// This file is HTTP's side of polling, on whichever node a request arrives.

// tellTimeout bounds a call to a session that no client waits for.
const tellTimeout = 5 * time.Second

// refusal is an answer other than 200. Clients know the codes up to 5.
type refusal struct {
	status, code int
	message      string
}

var (
	unknownTransport = refusal{http.StatusBadRequest, 0, "Transport unknown"}
	unknownSession   = refusal{http.StatusBadRequest, 1, "Session ID unknown"}
	badMethod        = refusal{http.StatusBadRequest, 2, "Bad handshake method"}
	badRequest       = refusal{http.StatusBadRequest, 3, "Bad request"}
	forbidden        = refusal{http.StatusForbidden, 4, "Forbidden"}
	badVersion       = refusal{http.StatusBadRequest, 5, "Unsupported protocol version"}
	tooSlow          = refusal{http.StatusRequestTimeout, 3, "Request timeout"}
	tooLarge         = refusal{http.StatusRequestEntityTooLarge, 3, "Payload too large"}
	unavailable      = refusal{http.StatusServiceUnavailable, 4, "Service unavailable"}
)

func (e refusal) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	if e == unavailable {
		w.Header().Set("Retry-After", "1")
	}
	w.WriteHeader(e.status)
	fmt.Fprintf(w, `{"code":%d,"message":%q}`, e.code, e.message)
}

// refuseOpening also counts and logs the request.
func (srv *Server) refuseOpening(w http.ResponseWriter, r *http.Request, e refusal, cause string) {
	level := slog.LevelWarn
	if e == unknownTransport { // no client sent it
		level = slog.LevelInfo
	}
	srv.home.NoteRefusal(r, level, e.status, cause)
	e.write(w)
}

func writePackets(w http.ResponseWriter, body []byte) {
	h := w.Header()
	h.Set("Content-Type", "text/plain; charset=UTF-8")
	h.Set("Content-Length", strconv.Itoa(len(body)))
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(body) // a client that does not get it ends the session
}

// servePolling answers a request with a session's id. One that does not fit leaves the session as it is.
func (srv *Server) servePolling(w http.ResponseWriter, r *http.Request, id string, fits bool) {
	held, cancel := srv.table.Hold(w, r, longestPoll+srv.BodyTimeout)
	defer cancel()
	request := session.Request{Op: opCheck}
	switch {
	case fits && r.Method == http.MethodGet:
		request.Op = opPoll
		// The HTTP server's shutdown does not end the session: its next poll may come by another node.
		stop := context.AfterFunc(held, func() {
			if r.Context().Err() == nil {
				srv.tell(id, session.Request{Op: opRelease})
			}
		})
		defer stop()
	case fits && r.Method == http.MethodPost:
		body, e, status := srv.readBody(w, r, id)
		if status != 0 {
			srv.tell(id, session.Request{Op: opAbort, Number: uint64(status)})
			e.write(w)
			return
		}
		request = session.Request{Op: opPost, Body: body}
	}
	switch answer, err := srv.table.Do(r.Context(), id, request); {
	case errors.Is(err, session.ErrUnknown), answer.Status == answerUnknown.Status:
		unknownSession.write(w)
	case err != nil:
		unavailable.write(w)
	case answer.Status != http.StatusOK:
		badRequest.write(w)
	default:
		writePackets(w, answer.Body)
	}
}

func (srv *Server) tell(id string, r session.Request) {
	ctx, cancel := context.WithTimeout(context.Background(), tellTimeout)
	defer cancel()
	_, _ = srv.table.Do(ctx, id, r) // failing that, the heartbeat ends the session
}

// readBody returns the body of a POST, or else its answer and the status that ends the session.
func (srv *Server) readBody(w http.ResponseWriter, r *http.Request, id string) (_ []byte, _ refusal, status int) {
	if p, isLocal := srv.table.Local(id).(*polling); isLocal {
		if p.reading.Swap(true) {
			return nil, badRequest, protocol.ProtocolError
		}
		defer p.reading.Store(false)
	}
	if strings.HasPrefix(r.Header.Get("Content-Type"), "application/octet-stream") {
		return nil, badRequest, protocol.ProtocolError
	}
	if r.ContentLength > int64(srv.MaxPayload) {
		return nil, tooLarge, protocol.TooBig
	}
	deadlines := http.NewResponseController(w)
	_ = deadlines.SetReadDeadline(time.Now().Add(srv.BodyTimeout)) // not every writer can
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, int64(srv.MaxPayload)))
	switch _, isTooLarge := errors.AsType[*http.MaxBytesError](err); {
	case isTooLarge:
		return nil, tooLarge, protocol.TooBig
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, tooSlow, protocol.PolicyViolation
	case err != nil:
		return nil, badRequest, protocol.Abnormal
	}
	_ = deadlines.SetReadDeadline(time.Time{})
	return body, refusal{}, 0
}

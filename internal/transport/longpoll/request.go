package longpoll

import (
	"context"
	"encoding/base64"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/internal/transport/longpoll/wire"
	"github.com/pollmux/pollmux/internal/transport/session"
)

const (
	// maxHead bounds the first line of a request.
	maxHead = 128
	// brokerTime is how much longer than its hold another node may take to answer.
	brokerTime = 5 * time.Second
	// writeTime is how long a client may take to read an answer.
	writeTime = time.Minute
	// answerTime is the most that a request takes after its body.
	answerTime = maxHold + brokerTime + writeTime
)

var ops = map[string]byte{wire.Poll: opPoll, wire.Send: opSend, wire.Ping: opPing, wire.End: opEnd}

// Continue answers a request for a session, from an allowed origin.
func Continue(s *server.Server, w http.ResponseWriter, r *http.Request) {
	if !session.AllowOrigin(w, r) {
		write(w, respond(s, w, r))
	}
}

func respond(s *server.Server, w http.ResponseWriter, r *http.Request) session.Response {
	set := s.Settings()
	ctx, release := s.Sessions().Hold(w, r, min(set.MessageTimeout, math.MaxInt64-answerTime)+answerTime)
	defer release()

	limit := maxHead + max(wire.Batch, base64.StdEncoding.EncodedLen(min(set.MaxMessageSize, 1<<30))+2)
	body, err := readBody(w, r, limit, set.MessageTimeout)
	if err != nil {
		return refusal(http.StatusRequestTimeout, "the body did not arrive whole")
	}
	id, request, ok := parse(body)
	if !ok {
		return refusal(http.StatusBadRequest, "the body must begin with a line of the session's id, poll, send, ping or end, and a number")
	}
	if len(body) > limit {
		request = session.Request{Op: opTooBig}
	}

	ctx, cancel := context.WithTimeout(ctx, maxHold+brokerTime)
	defer cancel()
	switch response, err := s.Sessions().Do(ctx, id, request); {
	case errors.Is(err, session.ErrUnknown):
		return refusal(http.StatusNotFound, "%v", err)
	case request.Op == opTooBig:
		return refusal(http.StatusRequestEntityTooLarge, "the body is larger than %d bytes", limit)
	case err != nil:
		return refusal(http.StatusServiceUnavailable, "the session's node cannot be reached")
	default:
		return response
	}
}

// readBody stops one byte past the limit.
func readBody(w http.ResponseWriter, r *http.Request, limit int, timeout time.Duration) ([]byte, error) {
	control := http.NewResponseController(w)
	_ = control.SetReadDeadline(time.Now().Add(timeout)) // not every writer can
	body, err := io.ReadAll(io.LimitReader(r.Body, int64(limit)+1))
	if err == nil && len(body) <= limit {
		_ = control.SetReadDeadline(time.Time{}) // it would end the hold
	}
	return body, err
}

func parse(body []byte) (id string, _ session.Request, ok bool) {
	head, lines, whole := wire.Cut(body)
	if !whole || len(head) > maxHead {
		return "", session.Request{}, false
	}
	id, rest, _ := strings.Cut(string(head), " ")
	op, digits, _ := strings.Cut(rest, " ")
	number, err := strconv.ParseUint(digits, 10, 64)
	return id, session.Request{Op: ops[op], Number: number, Body: lines}, err == nil && ops[op] != 0
}

func write(w http.ResponseWriter, response session.Response) {
	h := w.Header()
	h.Set("Content-Type", "text/plain; charset=utf-8")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	w.WriteHeader(int(response.Status))
	_, _ = w.Write(response.Body) // the client asks again for what it misses
}

package events

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/internal/protocol"
)

var heartbeat = []byte(":\n\n")

// Stream says what a response carries. Kept has the names of its rooms with history,
// sorted, and Since their positions.
type Stream struct{ Kept, Since []string }

func (s Stream) framing() protocol.Framing {
	if len(s.Kept) < 2 {
		return ownPosition{}
	}
	return withoutID{}
}

func setHeaders(h http.Header) {
	h.Set("Content-Type", "text/event-stream")
	h.Set("Cache-Control", "no-cache, no-transform")
	h.Set("X-Accel-Buffering", "no") // or nginx holds the events back
	h.Del("Content-Length")
}

// retry is the first field of a response. Its delay is random, so that clients which
// were cut off together do not come back together.
func retry() []byte { return fmt.Appendf(nil, "retry: %d\n\n", 500+rand.IntN(2000)) }

// Decline answers for a server that is busy or draining. Any status but 200 would stop an
// EventSource for good.
func Decline(w http.ResponseWriter) {
	setHeaders(w.Header())
	_, _ = w.Write(retry()) // a client that has gone needs none
}

// head returns the start of a response that lasts until its connection closes. It has no
// chunks, so that the same bytes serve every client.
func head(own http.Header) []byte {
	h := own.Clone()
	setHeaders(h)
	h.Set("Connection", "close")
	h.Set("Date", time.Now().UTC().Format(http.TimeFormat))
	out := bytes.NewBufferString("HTTP/1.1 200 OK\r\n")
	// Middleware that meant to compress is passed by. A bytes.Buffer does not fail.
	_ = h.WriteSubset(out, map[string]bool{"Content-Encoding": true, "Transfer-Encoding": true})
	return append(append(out.Bytes(), "\r\n"...), retry()...)
}

// farewell returns the last event of a stream that the server has closed.
func farewell(end *protocol.Ending) []byte {
	if end.ByClient {
		return nil
	}
	data, _ := json.Marshal(map[string]any{"status": end.Code, "reason": end.Reason}) // which always encode
	return append(appendEvent(nil, "close", data), '\n')
}

package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pollmux/pollmux/internal/transport/longpoll/wire"
)

// repeatDelays are the waits before a request that failed is made again. Then the link ends.
var repeatDelays = [...]time.Duration{0, 100 * time.Millisecond, 400 * time.Millisecond, time.Second}

const (
	overlapDelay   = 250 * time.Millisecond       // while the server still holds a request that failed here
	watched        = time.Duration(math.MaxInt64) // the limit of a poll, which is the watchdog's to judge
	goodbyeTime    = 2 * time.Second
	minAnswerLimit = 1 << 20
)

// waitFor returns how long to wait for a request that the server does not hold. One that
// takes longer may have met a pooled connection that has died, and is made again.
func waitFor(size, failures int) time.Duration {
	const slowestRate = 8 << 10 // bytes a second
	return time.Duration((failures+1)*(4+size/slowestRate)) * time.Second
}

var errForeignAnswer = errors.New("the answer is not from the HTTP transport")

// pollingLink is a link over plain HTTP requests, as docs/protocol.md describes.
type pollingLink struct {
	ctx       context.Context // ends with the connection, or with what stopped the sender
	fail      context.CancelCauseFunc
	client    http.Client
	handshake Handshake
	watchdog  *watchdog
	maxFrame  int
	id        string

	unread []byte // lines; only the reader touches these
	seen   uint64

	mu      sync.Mutex // guards the rest
	changed condition
	unsent  []byte // lines that the server has not counted; bytes are only ever added
	closed  bool   // the server has counted the Close line
}

// openPolling opens a session within ctx. It fails with a Closure.
func (n *Conn) openPolling(ctx context.Context, h Handshake) (link, error) {
	options := &n.client.options
	l := &pollingLink{client: *cmp.Or(options.HTTPClient, http.DefaultClient), handshake: h, watchdog: n.watchdog, maxFrame: options.MaxBuffered}
	l.client.Timeout = 0 // it would cut polls short
	head, err := "", context.DeadlineExceeded
	for failures := 0; errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil && failures <= len(repeatDelays); failures++ {
		head, _, err = l.post(ctx, waitFor(0, failures), wire.Open, nil)
	}
	if refused, ok := errors.AsType[statusError](err); ok {
		return nil, refusedHandshake(int(refused))
	} else if err != nil {
		return nil, failedHandshake(ctx, err)
	}
	l.id, _, _ = strings.Cut(head, " ")
	l.ctx, l.fail = context.WithCancelCause(n.ctx)
	go func() { l.fail(l.sendAll()) }()
	return l, nil
}

func (l *pollingLink) transport() Transport { return HTTP }

func (l *pollingLink) read() ([]byte, error) {
	for {
		line, rest, whole := wire.Cut(l.unread)
		if !whole {
			var err error
			if _, l.unread, err = l.ask(wire.Poll, l.seen, nil); err != nil {
				return nil, err
			}
			continue
		}
		l.unread = rest
		l.seen++
		l.watchdog.heard() // no poll is open while a slow reader works through an answer
		switch kind, payload, err := wire.Parse(line); {
		case err != nil:
			return nil, err
		case kind == wire.Close:
			var closure wire.Closure
			if err := json.Unmarshal(payload, &closure); err != nil {
				return nil, err
			}
			return nil, Closure{Code: closure.Code, Reason: closure.Reason}
		case kind == wire.Pong:
		case len(payload) > l.maxFrame:
			return nil, errTooBig
		default:
			return bytes.Clone(payload), nil // whoever keeps it does not keep the whole answer
		}
	}
}

func (l *pollingLink) write(frame []byte, _ bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.await(func() bool { return len(l.unsent) < 2*wire.Batch }); err != nil {
		return err
	}
	l.unsent = wire.Append(l.unsent, wire.Text, frame)
	l.changed.broadcast()
	return nil
}

func (l *pollingLink) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsent = wire.AppendClose(l.unsent, wire.Closure{Code: normalClosure})
	l.changed.broadcast()
	l.closed = l.await(func() bool { return len(l.unsent) == 0 }) == nil
}

// ping is answered through the poll, which is what may have died.
func (l *pollingLink) ping() {
	go func() { _, _, _ = l.ask(wire.Ping, 0, nil) }()
}

// abort tries to tell the server, which would otherwise keep the session for a while.
func (l *pollingLink) abort() {
	l.fail(nil)
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		go func() { _, _, _ = l.post(context.Background(), goodbyeTime, wire.Session, l.body(wire.End, 0, nil)) }()
	}
}

// await lets go of mu until ready reports true.
func (l *pollingLink) await(ready func() bool) error {
	for !ready() {
		if err := l.changed.wait(l.ctx, &l.mu); err != nil {
			return err
		}
	}
	return nil
}

// sendAll keeps one send in flight while there are lines, until the link fails.
func (l *pollingLink) sendAll() error {
	for sent := uint64(0); ; {
		l.mu.Lock()
		err := l.await(func() bool { return len(l.unsent) > 0 })
		lines := l.unsent
		l.mu.Unlock()
		if err != nil {
			return err
		}
		last := max(bytes.IndexByte(lines, '\n'), bytes.LastIndexByte(lines[:min(len(lines), wire.Batch)], '\n'))
		counted, _, err := l.ask(wire.Send, sent, lines[:last+1])
		if err != nil {
			return err
		}
		rest, ok := wire.Skip(lines, counted-sent)
		if !ok {
			return errForeignAnswer
		}
		l.mu.Lock()
		if l.unsent, sent = l.unsent[len(lines)-len(rest):], counted; len(l.unsent) == 0 {
			l.unsent = nil
		}
		l.changed.broadcast()
		l.mu.Unlock()
	}
}

func (l *pollingLink) body(op string, number uint64, lines []byte) []byte {
	return append(fmt.Appendf(nil, "%s %s %d\n", l.id, op, number), lines...)
}

// ask makes a request of the session, and repeats it if it was lost on the way.
func (l *pollingLink) ask(op string, number uint64, lines []byte) (uint64, []byte, error) {
	body := l.body(op, number, lines)
	for failures := 0; ; {
		within := waitFor(len(body), failures)
		if op == wire.Poll {
			within = watched
		}
		head, rest, err := l.post(l.ctx, within, wire.Session, body)
		if err == nil {
			count, err := strconv.ParseUint(head, 10, 64)
			return count, rest, err
		}
		delay := overlapDelay
		switch status, _ := errors.AsType[statusError](err); {
		case status == http.StatusConflict, status == http.StatusTooManyRequests:
		case status == http.StatusRequestEntityTooLarge:
			return 0, nil, Closure{Code: messageTooBig, Reason: "the request was too large"}
		case status.isFinal(), errors.Is(err, errTooBig), failures == len(repeatDelays):
			return 0, nil, cmp.Or(context.Cause(l.ctx), withoutURL(err))
		default:
			delay = repeatDelays[failures]
			failures++
		}
		select {
		case <-time.After(delay):
		case <-l.ctx.Done():
			return 0, nil, context.Cause(l.ctx)
		}
	}
}

// post returns what follows wire.OK on the answer's first line, and the other lines.
func (l *pollingLink) post(ctx context.Context, within time.Duration, purpose string, body []byte) (head string, lines []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, within)
	defer cancel()
	address := *l.handshake.URL
	address.Scheme = strings.Replace(address.Scheme, "ws", "http", 1)
	address.RawQuery = strings.TrimPrefix(address.RawQuery+"&"+wire.Param+"="+purpose, "&")
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address.String(), bytes.NewReader(body))
	if err != nil {
		return "", nil, err
	}
	if h := l.handshake.Header; h != nil {
		request.Header, request.Host = h.Clone(), h.Get("Host")
	}
	request.Header.Set("Content-Type", "text/plain; charset=utf-8")
	if offered := l.handshake.Protocols; !slices.Equal(offered, []string{wire.DefaultProtocol}) {
		request.Header.Set(wire.ProtocolHeader, strings.Join(offered, ", "))
	}
	response, err := l.client.Do(request)
	if err != nil {
		return "", nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return "", nil, statusError(response.StatusCode)
	}

	var from io.Reader = response.Body
	if within == watched {
		from = heardReader{from, l.watchdog} // other answers do not show that the poll lives
	}
	// The next poll asks again for the lines past the limit.
	limited := &io.LimitedReader{R: from, N: 2*min(int64(l.maxFrame), 1<<40) + minAnswerLimit}
	answer, err := io.ReadAll(limited)
	first, lines, whole := wire.Cut(answer)
	switch head, ours := strings.CutPrefix(string(first), wire.OK); {
	case err != nil:
		return "", nil, err
	case !whole || !ours:
		return "", nil, errForeignAnswer
	case limited.N == 0 && bytes.IndexByte(lines, '\n') < 0:
		return "", nil, errTooBig
	default:
		return head, lines, nil
	}
}

// statusError is an answer other than 200.
type statusError int

func (s statusError) Error() string {
	return fmt.Sprintf("the server answered %d %s", int(s), http.StatusText(int(s)))
}

// isFinal reports whether the same request would get it again.
func (s statusError) isFinal() bool { return s >= 400 && s < 500 && s != http.StatusRequestTimeout }

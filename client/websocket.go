package client

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"

	"github.com/coder/websocket"
)

// A ping goes out after this much was written that may get no reply. The pongs show
// a slow server or network working through a backlog that a probe would wait behind.
const (
	sendsPerPing = 64
	bytesPerPing = 64 << 10
)

var errTooBig = websocket.ErrMessageTooBig

// socketLink is a link over a WebSocket. It probes with WebSocket pings, which every server answers.
type socketLink struct {
	ctx      context.Context // the connection's
	socket   *websocket.Conn
	watchdog *watchdog
	probing  bool
	writing  chan struct{} // signalled as each write to the network begins

	sends, bytes int // since the last ping; only the writer touches them
}

// openSocket makes the handshake within ctx. It fails with a Closure.
func (n *Conn) openSocket(ctx context.Context, h Handshake) (link, error) {
	options := &n.client.options
	l := &socketLink{ctx: n.ctx, watchdog: n.watchdog, probing: options.ProbeAfter > 0, writing: make(chan struct{}, 1)}
	socket, response, err := dial(ctx, h, options.HTTPClient, l)
	switch {
	case err == nil:
		socket.SetReadLimit(int64(options.MaxBuffered))
		l.socket = socket
		if l.probing {
			l.pingInPlace() // a server that slows this client says that it is alive only if it has seen a ping
		}
		return l, nil
	case response != nil && response.StatusCode != http.StatusSwitchingProtocols:
		return nil, refusedHandshake(response.StatusCode)
	}
	return nil, failedHandshake(ctx, err)
}

func (l *socketLink) transport() Transport { return WebSocket }

func (l *socketLink) read() (frame []byte, err error) {
	_, message, err := l.socket.Reader(l.ctx)
	if err == nil {
		frame, err = io.ReadAll(heardReader{message, l.watchdog})
	}
	if closed, ok := errors.AsType[websocket.CloseError](err); ok {
		return nil, Closure{Code: int(closed.Code), Reason: closed.Reason}
	}
	return frame, err
}

// write cuts a large message into pieces, so that pings can pass between them.
func (l *socketLink) write(frame []byte, unanswered bool) error {
	if len(frame) <= bytesPerPing {
		defer l.wrote(len(frame), unanswered)
		return l.socket.Write(l.ctx, websocket.MessageText, frame)
	}
	w, err := l.socket.Writer(l.ctx, websocket.MessageText)
	if err != nil {
		return err
	}
	for piece := range slices.Chunk(frame, bytesPerPing) {
		if _, err := w.Write(piece); err != nil {
			return err
		}
		l.wrote(len(piece), false)
	}
	return w.Close()
}

func (l *socketLink) ping()  { l.startPing() }
func (l *socketLink) close() { _ = l.socket.Close(normalClosure, "") }
func (l *socketLink) abort() { _ = l.socket.CloseNow() }

// startPing does not wait. The reader hears the pong, and a failure is mere silence.
func (l *socketLink) startPing() (over <-chan struct{}) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = l.socket.Ping(l.ctx)
	}()
	return done
}

// pingInPlace holds the writer back until the ping is being written, so that it
// keeps its place among the messages.
func (l *socketLink) pingInPlace() {
	select {
	case <-l.writing: // of an earlier frame
	default:
	}
	select {
	case <-l.startPing():
	case <-l.writing:
	}
}

func (l *socketLink) wrote(bytes int, unanswered bool) {
	l.bytes += bytes
	if unanswered {
		l.sends++
	}
	if (l.sends >= sendsPerPing || l.bytes >= bytesPerPing) && l.probing {
		l.sends, l.bytes = 0, 0
		l.pingInPlace()
	}
}

// heardReader counts every part of a large message as a sign of life.
type heardReader struct {
	io.Reader
	watchdog *watchdog
}

func (r heardReader) Read(p []byte) (int, error) {
	defer r.watchdog.heard()
	return r.Reader.Read(p)
}

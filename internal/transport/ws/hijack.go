package ws

import (
	"net/http"

	"github.com/pollmux/pollmux/internal/transport/ws/accept"
	"github.com/pollmux/pollmux/netpoll"
)

// Hijacker returns the outermost layer that can hijack. Wrappers often have the
// method whether or not it can work, so the innermost must have it too.
func Hijacker(w http.ResponseWriter) (outermost http.Hijacker) {
	for {
		layer, can := w.(http.Hijacker)
		if outermost == nil {
			outermost = layer
		}
		wrapper, wraps := w.(interface{ Unwrap() http.ResponseWriter })
		switch {
		case wraps:
			w = wrapper.Unwrap()
		case can:
			return outermost
		default:
			return nil
		}
	}
}

// Hijack takes the socket of w, which must have a Hijacker.
func (h *Handshake) Hijack(w http.ResponseWriter) error {
	outermost := Hijacker(w)
	if socket, ok := accept.Take(outermost); ok {
		h.Conn, h.FD, h.Early = socket.Conn, socket.FD, socket.Early
		return nil
	}
	conn, buffers, err := outermost.Hijack()
	if err != nil {
		return err
	}
	h.Conn = conn
	if buffers != nil {
		h.Early, _ = buffers.Peek(buffers.Reader.Buffered()) // cannot fail within Buffered
	}
	return nil
}

// Attach gives the socket to a pool. It is an exec.Attach.
func (h *Handshake) Attach(pool *netpoll.Pool, handler netpoll.Handler, config *netpoll.Config) (*netpoll.Conn, error) {
	if h.Conn == nil {
		return pool.AddDescriptor(h.FD, h.Early, handler, config)
	}
	return pool.Add(h.Conn, h.Early, handler, config)
}

package netpoll

import (
	"net"
	"reflect"
	"syscall"
	"time"

	"github.com/pollmux/pollmux/internal/buffer"
)

const (
	idleReadSize = 1 << 10
	busyReadSize = 32 << 10
)

// fallback serves a net.Conn that cannot be polled: one goroutine reads, and
// another writes while there is a backlog. The handler still runs on the worker.
type fallback struct {
	conn   net.Conn
	socket syscall.RawConn // under conn, or nil; only for asking the kernel about it
	reason error

	// The reader sets data and err, then Conn.buffered, and waits on taken.
	data  *buffer.Buffer
	err   error
	taken chan struct{} // closed by the loop when the connection is released
}

func newFallback(conn net.Conn, reason error) *fallback {
	_ = conn.SetDeadline(time.Time{}) // a connection without deadlines has none to clear
	return &fallback{conn: conn, socket: socketUnder(conn), reason: reason, taken: make(chan struct{}, 1)}
}

// socketUnder looks through TLS, and through wrappers that embed their connection,
// as limiting and PROXY-protocol listeners make them.
func socketUnder(conn net.Conn) syscall.RawConn {
	const maxWrappers = 8
	for range maxWrappers {
		switch outer := conn.(type) {
		case nil:
			return nil
		case syscall.Conn:
			socket, err := outer.SyscallConn()
			if err != nil {
				return nil
			}
			return socket
		case interface{ NetConn() net.Conn }:
			conn = outer.NetConn()
		default:
			conn = embeddedConn(outer)
		}
	}
	return nil
}

func embeddedConn(wrapper net.Conn) net.Conn {
	value := reflect.Indirect(reflect.ValueOf(wrapper))
	if value.Kind() != reflect.Struct {
		return nil
	}
	for i := range value.NumField() {
		if field := value.Field(i); field.CanInterface() && value.Type().Field(i).Anonymous && !field.IsZero() {
			if inner, ok := reflect.TypeAssert[net.Conn](field); ok {
				return inner
			}
		}
	}
	return nil
}

func (c *Conn) readBlocking() {
	f := c.fallback
	for size := idleReadSize; ; {
		buf := buffer.Get(size)
		n, err := f.conn.Read(buf.B[:size])
		buf.B = buf.B[:n]
		f.data, f.err = buf, err
		c.buffered.Store(true)
		c.Wake()
		if _, open := <-f.taken; !open || err != nil {
			return
		}
		buf.Release()
		size = idleReadSize
		if n >= idleReadSize {
			size = busyReadSize
		}
	}
}

// takeInput runs on the loop, once buffered is set.
func (c *Conn) takeInput(dst []byte) (int, error) {
	f := c.fallback
	n, err := copy(dst, f.data.B), f.err
	c.buffered.Store(false)
	f.taken <- struct{}{}
	return n, err
}

// checkHangUp does in a sweep what a poller does at once: it tells a paused
// connection that its peer has left.
func (c *Conn) checkHangUp() {
	c.mu.Lock()
	defer c.mu.Unlock()
	ready := onSocket(c, hangUps)
	if f := c.fallback; c.buffered.Load() && f.err != nil {
		ready |= hangup
		// On a Unix socket a reset only means that the peer left output unread.
		if _, local := f.conn.LocalAddr().(*net.UnixAddr); isReset(f.err) && !local {
			c.fail(f.err)
		}
	}
	if ready != 0 {
		c.react(ready, false)
		c.Wake()
	}
}

// writeBlocking lives as long as one backlog.
func (c *Conn) writeBlocking() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for b := c.backlog(); b != nil && c.backlog() == b; {
		next := b.next()
		c.mu.Unlock()
		n, err := c.fallback.conn.Write(next)
		c.mu.Lock()
		if err != nil {
			c.writeFailed(err)
		} else if c.backlog() == b {
			c.wrote(n)
			c.Wake()
		}
	}
}

// closeWrite and close get goroutines of their own, because TLS writes in them.
func (f *fallback) closeWrite() {
	if half, ok := f.conn.(interface{ CloseWrite() error }); ok {
		_ = half.CloseWrite() // the reader sees a broken connection
	}
}

func (f *fallback) close() {
	// Without this, a farewell to a TLS peer that does not read takes seconds.
	if secure, ok := f.conn.(interface{ NetConn() net.Conn }); ok {
		force := time.AfterFunc(100*time.Millisecond, func() { _ = secure.NetConn().Close() })
		defer force.Stop()
	}
	_ = f.conn.Close()
}

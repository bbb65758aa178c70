package netpoll

import (
	"bytes"
	"crypto/tls"
	"errors"

	"github.com/pollmux/pollmux/internal/buffer"
)

// wouldBlock is a temporary net.Error, after which crypto/tls resumes a record.
type wouldBlock struct{}

func (wouldBlock) Error() string   { return "netpoll: operation would block" }
func (wouldBlock) Timeout() bool   { return true }
func (wouldBlock) Temporary() bool { return true }

// tlsLink runs crypto/tls without blocking. All use of it is under conn.mu,
// reads too, because reading a record can write one.
type tlsLink struct {
	conn *Conn
	tls  *tls.Conn
	in   []byte         // ciphertext that crypto/tls has not taken yet
	out  *buffer.Buffer // ciphertext of the write in progress
}

// read decrypts until dst is full or no whole record is left, since the poller
// knows nothing of bytes inside crypto/tls.
func (l *tlsLink) read(dst []byte) (n int, err error) {
	c := l.conn
	c.mu.Lock()
	defer c.mu.Unlock()

	var socketErr error
	if len(l.in) == 0 {
		scratch := buffer.Get(chunkSize)
		defer scratch.Release()
		var got int
		got, socketErr = read(c.fd, scratch.B[:cap(scratch.B)])
		l.in = scratch.B[:got]
	}
	for n < len(dst) && err == nil {
		var got int
		got, err = l.tls.Read(dst[n:])
		n += got
	}
	if len(l.in) == 0 {
		l.in = nil
	} else {
		l.in = bytes.Clone(l.in)
	}
	c.buffered.Store(err == nil)
	if errors.Is(err, errWouldBlock) {
		err = socketErr
	}
	return n, err
}

func (l *tlsLink) readCiphertext(dst []byte) (int, error) {
	if len(l.in) == 0 {
		return 0, errWouldBlock
	}
	n := copy(dst, l.in)
	l.in = l.in[n:]
	return n, nil
}

// write encrypts both parts, and gives their records to the socket together.
func (l *tlsLink) write(first, second []byte) {
	total := len(first) + len(second)
	l.out = buffer.Get(total + total/32 + 64)
	for _, part := range [...][]byte{first, second} {
		if len(part) == 0 {
			continue
		}
		if _, err := l.tls.Write(part); err != nil {
			l.conn.fail(err)
		}
	}
	l.conn.push(l.out.B, nil)
	l.out.Release()
	l.out = nil
}

func (l *tlsLink) writeCiphertext(record []byte) {
	if l.out != nil {
		l.out.B = append(l.out.B, record...)
		return
	}
	// An alert or a key update. A peer that asks for these without reading them
	// must not grow the queue for ever.
	c := l.conn
	c.push(record, nil)
	if c.backlog() != nil {
		c.backlog().tlsReplies += len(record)
		if c.backlog().tlsReplies > chunkSize {
			c.fail(ErrFull)
		}
	}
}

// closeNotify writes the closing alert, once.
func (l *tlsLink) closeNotify() { _ = l.tls.CloseWrite() }

package client

// link carries one connection's frames. The rest of the client knows no transport.
// Its calls return once the connection's context has ended.
type link interface {
	transport() Transport
	// read returns the next frame, and tells the watchdog of every sign of life. The error is a
	// Closure if the server closed, and wraps errTooBig for a frame past MaxBuffered. Only the reader calls it.
	read() ([]byte, error)
	// write sends a frame. unanswered says that it may get no reply. Only the writer calls it.
	write(frame []byte, unanswered bool) error
	// ping asks for a sign of life, and does not wait.
	ping()
	// close ends the link with code 1000, after what was written. Only the writer calls it.
	close()
	// abort frees the link at once.
	abort()
}

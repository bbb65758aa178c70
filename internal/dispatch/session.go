package dispatch

import (
	"errors"
	"log/slog"
	"runtime/debug"

	"github.com/pollmux/pollmux/internal/exec"
	"github.com/pollmux/pollmux/internal/protocol"
)

// SessionFunc serves a whole connection on a goroutine of its own, and takes its
// messages from in. When it returns the connection closes.
type SessionFunc func(s *Socket, in *exec.Session) error

type session struct {
	exec.Session
	socket *Socket
	serve  SessionFunc
}

func (n *session) Do() (reusable bool) {
	s := n.socket
	n.Begin()
	defer func() {
		if value := recover(); value != nil {
			s.endpoint.log.Log(slog.LevelError, "pollmux: handler panicked",
				slog.Any("error", value), slog.String("stack", string(debug.Stack())))
		}
		s.conn.Close(protocol.InternalError, "")
	}()
	if err := n.serve(s, &n.Session); err == nil {
		s.conn.Close(protocol.NormalClosure, "")
	} else if !errors.Is(err, protocol.ErrClosed) {
		s.endpoint.logError("pollmux: unhandled error", err)
	}
	return false
}

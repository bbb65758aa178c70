package nats

import (
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"sync"
	"time"

	natsgo "github.com/nats-io/nats.go"
)

// refusals holds what the server refused since the last round.
type refusals struct {
	publish, subscribe map[string]error // by subject
	overLimit          int              // subscriptions past max_subscriptions
}

// listeners has the started links as its keys. Links that share a connection
// share one handler, which so has nothing to undo when a link closes.
var listeners sync.Map

// handler is the error handler in front of a connection's own.
type handler struct{ next natsgo.ErrHandler }

// listen installs the handler, again if the application has replaced it.
func listen(conn *natsgo.Conn) {
	current := conn.ErrorHandler()
	if reflect.ValueOf(current).Pointer() != handlerCode {
		conn.SetErrorHandler(handler{current}.handle)
	}
}

// handlerCode is the same for every handler.
var handlerCode = reflect.ValueOf(handler{}.handle).Pointer()

func (h handler) handle(conn *natsgo.Conn, subscription *natsgo.Subscription, err error) {
	if reached, ok := errors.AsType[barrier](err); ok {
		close(reached)
		return
	}
	for key := range listeners.Range {
		if l := key.(*link); l.conn == conn {
			l.noteError(subscription, err)
		}
	}
	if h.next != nil {
		h.next(conn, subscription, err)
	}
}

// noteError takes an error of the connection, which may have other users.
func (l *link) noteError(subscription *natsgo.Subscription, err error) {
	if errors.Is(err, natsgo.ErrSlowConsumer) && subscription != nil && strings.HasPrefix(subscription.Subject, string(l.subjects)) {
		l.report(fmt.Errorf("more packets came at once than SyncQueueLen allows: %w", err))
		signal(l.restored)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if errors.Is(err, natsgo.ErrMaxSubscriptionsExceeded) {
		l.refusals.overLimit++
	} else if subject, ok := deniedSubject(err, "Subscription to "); ok && l.rooms[subject] != nil {
		l.refusals.subscribe = with(l.refusals.subscribe, subject, err)
		signal(l.wake)
	} else if subject, ok := deniedSubject(err, "Publish to "); ok {
		l.refusals.publish = with(l.refusals.publish, subject, err)
		for _, r := range l.requests.waiting {
			if r.msg.Subject == subject {
				r.cancel(err)
			}
		}
	}
}

// deniedSubject returns the subject that is quoted after action in a permissions violation.
func deniedSubject(err error, action string) (subject string, ok bool) {
	if !errors.Is(err, natsgo.ErrPermissionViolation) {
		return "", false
	}
	_, rest, _ := strings.Cut(err.Error(), action)
	quoted, _ := strconv.QuotedPrefix(rest)
	subject, err = strconv.Unquote(quoted)
	return subject, err == nil
}

func with(bySubject map[string]error, subject string, err error) map[string]error {
	if bySubject == nil {
		bySubject = map[string]error{}
	}
	bySubject[subject] = err
	return bySubject
}

// barrierTimeout bounds the wait behind the application's own callbacks.
const barrierTimeout = time.Second

// awaitRefusals returns once the handler has had every error so far.
//
// nats.go has no call for that. But it queues the failure of an encoder behind
// the earlier errors, without any traffic, and so a barrier is such an encoder.
func (l *link) awaitRefusals() {
	last := l.conn.LastError()
	if last == nil {
		return
	}
	reached, values := make(barrier), make(chan struct{}, 1)
	values <- struct{}{}
	encoded := natsgo.EncodedConn{Conn: l.conn, Enc: reached} //nolint:staticcheck // deprecated, and the only way into that queue
	_ = encoded.BindSendChan("", values)                      //nolint:staticcheck // it fails only if values is no channel
	select {
	case <-reached:
	case <-l.open.Done():
	case <-time.After(barrierTimeout):
		l.noteError(nil, last)
	}
}

// barrier is an encoder that fails with itself. The handler closes it.
type barrier chan struct{}

func (b barrier) Encode(string, any) ([]byte, error) { return nil, b }
func (b barrier) Decode(string, []byte, any) error   { return b }
func (barrier) Error() string                        { return "pollmux: not an error, but a marker among errors" }

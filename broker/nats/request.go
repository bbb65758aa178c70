package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	natsgo "github.com/nats-io/nats.go"
)

// The server's own replies have a status in place of data.
const (
	headerStatus       = "Status"
	statusEndOfBatch   = "204"
	statusNotFound     = "404"
	statusNoResponders = "503"
)

// watchTime is how long an answered request is watched for a second answer.
const watchTime = 5 * time.Second

// request is a wait for JetStream, which an outage or a refusal of its subject ends.
// The link may keep its messages for longer than the wait lasts.
type request struct {
	before *natsgo.Msg // is sent first unless it is nil, and gets no reply
	msg    *natsgo.Msg
	batch  bool // replies come until one has a status

	ctx     context.Context
	cancel  context.CancelCauseFunc
	replies []*natsgo.Msg // guarded by the link's lock until done is closed
	done    chan struct{}
}

// requests has what the link's lock guards of its requests.
type requests struct {
	waiting map[string]*request // by reply subject
	count   uint64

	watched      string // the reply subject of a stored message that has had its answer
	watchedSince time.Time
}

// apiError is how JetStream refuses.
type apiError struct {
	Code        int    `json:"err_code"`
	Description string `json:"description"`
}

func (e *apiError) Error() string { return fmt.Sprintf("JetStream: %s (%d)", e.Description, e.Code) }

// JetStream's error codes.
const (
	codeNoMessage            = 10037
	codeNotEnabledForAccount = 10039
	codeInvalidConfig        = 10052
	codeStreamNameInUse      = 10058
	codeNoStream             = 10059
	codeWrongLastSequence    = 10071
	codeNotClustered         = 10074
	codeNotEnabled           = 10076
	codeDuplicatePending     = 10158 // a message with the same id is being replicated
	codeLastSequencePending  = 10164 // another message for the subject is being replicated
)

func hasCode(err error, code int) bool {
	refusal, ok := errors.AsType[*apiError](err)
	return ok && refusal.Code == code
}

// response has the fields that this package reads in any of JetStream's answers.
type response struct {
	Error     *apiError       `json:"error"`
	Seq       uint64          `json:"seq"`
	Duplicate bool            `json:"duplicate"`
	Message   *storedMessage  `json:"message"`
	Config    json.RawMessage `json:"config"`
}

// apiMessage is an operation on the link's stream, such as "STREAM.INFO". A nil body is left out.
func (l *link) apiMessage(operation string, body any) *natsgo.Msg {
	msg := &natsgo.Msg{Subject: l.api + operation + "." + l.subjects.stream()}
	if body != nil {
		msg.Data, _ = json.Marshal(body) // no body of this package can fail
	}
	return msg
}

func (l *link) callAPI(ctx context.Context, operation string, body any) (response, error) {
	return l.call(ctx, &request{msg: l.apiMessage(operation, body)})
}

// call sends a request that has one reply, in JSON.
func (l *link) call(ctx context.Context, r *request) (answer response, err error) {
	replies, err := l.ask(ctx, r)
	if err != nil {
		return answer, err
	}
	if err := json.Unmarshal(replies[0].Data, &answer); err != nil {
		return answer, fmt.Errorf("the answer on %s is not from JetStream: %w", r.msg.Subject, err)
	}
	if answer.Error != nil {
		return answer, answer.Error
	}
	return answer, nil
}

// ask sends a request, and returns at least one reply or an error.
func (l *link) ask(ctx context.Context, r *request) ([]*natsgo.Msg, error) {
	if err := l.subscribeToReplies(ctx); err != nil {
		return nil, fmt.Errorf("subscribe to JetStream's replies on %s*: %w", l.replyPrefix, err)
	}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	defer r.cancel(nil)
	r.done = make(chan struct{})

	l.mu.Lock()
	l.requests.count++
	replySubject := l.replyPrefix + strconv.FormatUint(l.requests.count, 36)
	l.requests.waiting[replySubject] = r
	outage := l.outage
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.requests.waiting, replySubject)
	}()
	if outage != nil {
		return nil, outage
	}
	r.msg.Reply = replySubject

	for toSend := l.unsent; ; toSend = nil {
		select {
		case toSend <- r:
		case <-r.done:
			if r.replies[0].Header.Get(headerStatus) == statusNoResponders {
				return nil, natsgo.ErrNoResponders
			}
			return r.replies, nil
		case <-r.ctx.Done():
			return nil, context.Cause(r.ctx)
		case <-l.open.Done():
			return nil, errLinkClosed
		}
	}
}

// sendRequests is one goroutine, so that a request whose caller gave up is not
// overtaken by that caller's next.
func (l *link) sendRequests() {
	for {
		select {
		case r := <-l.unsent:
			listen(l.conn)
			err := l.status()
			if err == nil && r.before != nil {
				err = l.conn.PublishMsg(r.before)
			}
			if err == nil {
				err = l.conn.PublishMsg(r.msg)
			}
			if err != nil {
				r.cancel(err)
			}
		case <-l.open.Done():
			return
		}
	}
}

// subscribeToReplies returns nil if replies can arrive. The sender looks after
// their subscription as after a room's, and so restores it once it is allowed again.
func (l *link) subscribeToReplies(ctx context.Context) error {
	subject := l.replyPrefix + "*"
	known := func() (bool, error) {
		l.mu.Lock()
		defer l.mu.Unlock()
		if r := l.rooms[subject]; r != nil && r.state != joining {
			return true, r.refusal
		}
		return false, nil
	}
	if ok, err := known(); ok {
		return err
	}
	select {
	case l.replyLock <- struct{}{}:
		defer func() { <-l.replyLock }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if ok, err := known(); ok {
		return err
	}
	return l.subscribe(ctx, &room{subject: subject, forReplies: true})
}

func (l *link) receiveReply(reply *natsgo.Msg) {
	if l.passReply(reply) {
		l.report(fmt.Errorf("two streams take %s*, so messages come twice: delete all but one stream %s, and give every node its domain with WithDomain",
			l.subjects.log(), l.subjects.stream()))
	}
}

// passReply gives a reply to its request, and says whether a second stream sent it.
func (l *link) passReply(reply *natsgo.Msg) (secondStream bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.requests.waiting[reply.Subject]
	if r == nil {
		return reply.Subject == l.requests.watched
	}
	r.replies = append(r.replies, reply)
	if r.batch && reply.Header.Get(headerPending) != "" && reply.Header.Get(headerStatus) == "" {
		return false
	}
	delete(l.requests.waiting, reply.Subject)
	close(r.done)
	if strings.HasPrefix(r.msg.Subject, string(l.subjects.log())) && len(reply.Data) > 0 && time.Since(l.requests.watchedSince) > watchTime {
		l.requests.watched, l.requests.watchedSince = reply.Subject, time.Now()
	}
	return false
}

// pause waits for d, or returns the context's error.
func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

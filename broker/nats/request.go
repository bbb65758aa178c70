package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	natsgo "github.com/nats-io/nats.go"
)

// request is a wait for JetStream, which an outage or a refusal of its subject ends.
type request struct {
	subject string
	cancel  context.CancelCauseFunc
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
	codeStreamNameInUse      = 10058
	codeNoStream             = 10059
	codeWrongLastSequence    = 10071
	codeNotClustered         = 10074
	codeNotEnabled           = 10076
	codeLastSequencePending  = 10164 // another message for the subject is being replicated
)

func hasCode(err error, code int) bool {
	refusal, ok := errors.AsType[*apiError](err)
	return ok && refusal.Code == code
}

// response has the fields that this package reads in any of JetStream's answers.
type response struct {
	Error   *apiError       `json:"error"`
	Seq     uint64          `json:"seq"`
	Message *storedMessage  `json:"message"`
	Config  json.RawMessage `json:"config"`
}

// callAPI sends an operation on the link's stream, such as "INFO". A nil body is left out.
func (l *link) callAPI(ctx context.Context, operation string, body any) (response, error) {
	msg := &natsgo.Msg{Subject: "$JS.API.STREAM." + operation + "." + l.subjects.stream()}
	if body != nil {
		var err error
		if msg.Data, err = json.Marshal(body); err != nil {
			return response{}, err
		}
	}
	return l.request(ctx, nil, msg)
}

// request sends first, unless it is nil, and then msg, and returns the answer to
// msg. It may keep both for longer than the call lasts.
func (l *link) request(ctx context.Context, first, msg *natsgo.Msg) (answer response, err error) {
	l.ensureStarted()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r := &request{msg.Subject, cancel}
	l.mu.Lock()
	l.requests[r], err = struct{}{}, l.outage
	l.mu.Unlock()
	defer func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		delete(l.requests, r)
	}()
	if err != nil {
		return answer, err
	}

	var reply *natsgo.Msg
	outcome := make(chan error, 1)
	go func() {
		listen(l.conn)
		err := l.status()
		if err == nil && first != nil {
			err = l.conn.PublishMsg(first)
		}
		if err == nil {
			reply, err = l.conn.RequestMsgWithContext(ctx, msg)
		}
		outcome <- err
	}()
	if err := l.await(ctx, outcome); err != nil {
		if ctx.Err() != nil {
			err = context.Cause(ctx)
		}
		return answer, err
	}
	if err := json.Unmarshal(reply.Data, &answer); err != nil {
		return answer, fmt.Errorf("the answer on %s is not from JetStream: %w", msg.Subject, err)
	}
	if answer.Error != nil {
		return answer, answer.Error
	}
	return answer, nil
}

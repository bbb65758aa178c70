package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

const (
	shortestMaxAge = 100 * time.Millisecond // that the server takes
	electionPause  = 100 * time.Millisecond
)

// stream is what a link knows of the stream that holds all logs of its prefix.
type stream struct {
	turn  chan struct{}                    // full while a goroutine sets it up
	keeps atomic.Pointer[broker.Retention] // at least; nil if it may not exist
}

func (s *stream) covers(keep broker.Retention) bool {
	keeps := s.keeps.Load()
	return keeps != nil && keeps.Size >= keep.Size && keeps.TTL >= keep.TTL
}

// streamConfig has the settings that the logs depend on.
type streamConfig struct {
	Name       string        `json:"name"`
	Subjects   []string      `json:"subjects"`
	Republish  republish     `json:"republish"`
	PerSubject int64         `json:"max_msgs_per_subject"`
	MaxAge     time.Duration `json:"max_age"`
	Retention  string        `json:"retention"`
	Storage    string        `json:"storage"`
	Replicas   int           `json:"num_replicas"`
}

type republish struct {
	Source      string `json:"src"`
	Destination string `json:"dest"`
	HeadersOnly bool   `json:"headers_only,omitempty"`
}

// withStream runs use once the stream exists, and again for as long as nothing answers for it.
func (l *link) withStream(ctx context.Context, keep broker.Retention, use func() error) error {
	for {
		if err := l.ensureStream(ctx, keep); err != nil {
			return l.withCure(err)
		}
		err := use()
		if err == nil {
			return nil
		}
		if errors.Is(err, context.DeadlineExceeded) {
			l.stream.keeps.Store(nil) // with another subscriber on its subjects, a lost stream looks like this
		}
		if !errors.Is(err, natsgo.ErrNoResponders) && !hasCode(err, codeNoStream) {
			return l.withCure(err)
		}
		l.stream.keeps.Store(nil)
		select {
		case <-time.After(electionPause):
		case <-ctx.Done():
			return fmt.Errorf("stream %s has no leader: %w", l.subjects.stream(), ctx.Err())
		}
	}
}

// withCure adds what to do about an error that only an operator can mend.
func (l *link) withCure(err error) error {
	switch {
	case errors.Is(err, natsgo.ErrNoResponders), hasCode(err, codeNotEnabled), hasCode(err, codeNotEnabledForAccount):
		return fmt.Errorf("%w: history needs JetStream; start nats-server with --jetstream, and enable it for the account", err)
	case errors.Is(err, natsgo.ErrPermissionViolation):
		return fmt.Errorf("%w: for history, let the user publish to %s*, $JS.API.STREAM.*.%s and $JS.API.STREAM.MSG.GET.%[3]s",
			err, l.subjects.log(), l.subjects.stream())
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w: JetStream did not answer; it needs a leader, and the user must be able to subscribe to its inbox (_INBOX.>)", err)
	}
	return err
}

func (l *link) ensureStream(ctx context.Context, keep broker.Retention) error {
	if l.stream.covers(keep) {
		return nil
	}
	select {
	case l.stream.turn <- struct{}{}:
		defer func() { <-l.stream.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if l.stream.covers(keep) {
		return nil
	}
	want := streamConfig{
		Name:       l.subjects.stream(),
		Subjects:   []string{string(l.subjects.log()) + "*"},
		Republish:  republish{Source: string(l.subjects.log()) + ">", Destination: string(l.subjects) + ">"},
		PerSubject: int64(keep.Size) + 1,
		MaxAge:     max(2*keep.TTL, shortestMaxAge),
		Retention:  "limits",
		Storage:    "file",
	}
	info, err := l.callAPI(ctx, "INFO", nil)
	if hasCode(err, codeNoStream) {
		if info, err = l.createStream(ctx, want); hasCode(err, codeStreamNameInUse) {
			info, err = l.callAPI(ctx, "INFO", nil)
		}
	}
	if err == nil {
		err = l.adaptStream(ctx, info.Config, want)
	}
	if err == nil {
		l.stream.keeps.Store(&keep)
	}
	return err
}

// createStream asks for three replicas, and settles for one.
func (l *link) createStream(ctx context.Context, config streamConfig) (response, error) {
	config.Replicas = 3
	info, refusal := l.callAPI(ctx, "CREATE", config)
	if _, refused := errors.AsType[*apiError](refusal); !refused || hasCode(refusal, codeStreamNameInUse) {
		return info, refusal
	}
	config.Replicas = 1
	info, err := l.callAPI(ctx, "CREATE", config)
	if err != nil {
		return info, fmt.Errorf("create stream %s (docs/brokers.md shows how to do it by hand): %w", config.Name, err)
	}
	if !hasCode(refusal, codeNotClustered) {
		l.report(fmt.Errorf("stream %s has one replica, since three were refused: %w", config.Name, refusal))
	}
	return info, nil
}

// adaptStream checks a stream, and raises its limits if need be. It lowers none,
// which would delete entries, and keeps every other setting.
func (l *link) adaptStream(ctx context.Context, config json.RawMessage, want streamConfig) error {
	var have streamConfig
	var settings map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(config, &have), json.Unmarshal(config, &settings)); err != nil {
		return fmt.Errorf("read the settings of stream %s: %w", want.Name, err)
	}
	if !slices.Contains(have.Subjects, want.Subjects[0]) || have.Republish != want.Republish || have.Retention != want.Retention {
		return fmt.Errorf("stream %s must have limits retention, take %s and republish %s to %s: delete it, or choose another prefix",
			want.Name, want.Subjects[0], want.Republish.Source, want.Republish.Destination)
	}
	raised := false
	raise := func(setting string, have, want int64) {
		if 0 < have && have < want { // zero and less mean no limit
			settings[setting], raised = strconv.AppendInt(nil, want, 10), true
		}
	}
	raise("max_msgs_per_subject", have.PerSubject, want.PerSubject)
	raise("max_age", int64(have.MaxAge), int64(want.MaxAge))
	if !raised {
		return nil
	}
	_, err := l.callAPI(ctx, "UPDATE", settings)
	return err
}

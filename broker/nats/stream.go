package nats

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

const (
	shortestMaxAge   = 100 * time.Millisecond // that the server takes
	longestKeyWindow = 5 * time.Minute        // that a router asks for
	electionPause    = 100 * time.Millisecond
	otherStreamWait  = time.Second // for the answer of a stream that may not exist

	// batchLevel is the API level of nats-server 2.12.
	batchLevel = 2
)

// stream is what a link knows of the stream that holds all logs of its prefix.
type stream struct {
	lock  chan struct{}               // full while a goroutine sets it up
	state atomic.Pointer[streamState] // nil if it may not exist
}

type streamState struct {
	keeps     broker.Retention // at least
	keyWindow time.Duration
	batches   bool // it answers direct gets with batches
}

// covering returns nil unless the stream is known to keep that much.
func (s *stream) covering(keep broker.Retention) *streamState {
	if state := s.state.Load(); state != nil && state.keeps.Size >= keep.Size && state.keeps.TTL >= keep.TTL {
		return state
	}
	return nil
}

// streamConfig has the settings that the logs depend on.
type streamConfig struct {
	Name       string            `json:"name"`
	Subjects   []string          `json:"subjects"`
	Republish  republish         `json:"republish"`
	PerSubject int64             `json:"max_msgs_per_subject"`
	MaxAge     time.Duration     `json:"max_age"`
	Retention  string            `json:"retention"`
	Storage    string            `json:"storage"`
	Replicas   int               `json:"num_replicas"`
	KeyWindow  time.Duration     `json:"duplicate_window,omitempty"`
	Direct     bool              `json:"allow_direct"`
	Metadata   map[string]string `json:"metadata,omitempty"`
}

type republish struct {
	Source      string `json:"src"`
	Destination string `json:"dest"`
	HeadersOnly bool   `json:"headers_only,omitempty"`
}

// withStream runs use once the stream exists, and again for as long as the stream cannot answer yet.
func (l *link) withStream(ctx context.Context, keep broker.Retention, use func(*streamState) error) error {
	for {
		state, err := l.ensureStream(ctx, keep)
		if err != nil {
			return l.withAdvice(err)
		}
		switch err = use(state); {
		case err == nil:
			return nil
		case errors.Is(err, natsgo.ErrNoResponders), hasCode(err, codeNoStream):
			l.stream.state.Store(nil)
		case errors.Is(err, context.DeadlineExceeded):
			l.stream.state.Store(nil) // with another subscriber on its subjects, a lost stream looks like this
			return l.withAdvice(err)
		case !hasCode(err, codeDuplicatePending):
			return l.withAdvice(err)
		}
		if err := pause(ctx, electionPause); err != nil {
			return fmt.Errorf("stream %s has no leader: %w", l.subjects.stream(), err)
		}
	}
}

// withAdvice adds what to do about an error that only an operator can mend.
func (l *link) withAdvice(err error) error {
	switch {
	case errors.Is(err, natsgo.ErrNoResponders), hasCode(err, codeNotEnabled), hasCode(err, codeNotEnabledForAccount):
		return fmt.Errorf("%w on %s>: history needs JetStream; start nats-server with --jetstream, and enable it for the account, or name its domain with WithDomain", err, l.api)
	case errors.Is(err, natsgo.ErrPermissionViolation):
		return fmt.Errorf("%w: for history, let the user subscribe to its inbox (_INBOX.>), and publish to %s*, %sSTREAM.*.%s, %[3]sSTREAM.MSG.GET.%[4]s and %[3]sDIRECT.GET.%[4]s",
			err, l.subjects.log(), l.api, l.subjects.stream())
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%w: JetStream did not answer in time", err)
	}
	return err
}

func (l *link) ensureStream(ctx context.Context, keep broker.Retention) (*streamState, error) {
	if state := l.stream.covering(keep); state != nil {
		return state, nil
	}
	select {
	case l.stream.lock <- struct{}{}:
		defer func() { <-l.stream.lock }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if state := l.stream.covering(keep); state != nil {
		return state, nil
	}
	want := streamConfig{
		Name:       l.subjects.stream(),
		Subjects:   []string{string(l.subjects.log()) + "*"},
		Republish:  republish{Source: string(l.subjects.log()) + ">", Destination: string(l.subjects) + ">"},
		PerSubject: min(int64(keep.Size), math.MaxInt64-1) + 1,
		MaxAge:     max(2*min(keep.TTL, forever), shortestMaxAge),
		Retention:  "limits",
		Storage:    "file",
		KeyWindow:  max(min(keep.TTL, longestKeyWindow), shortestMaxAge),
		Direct:     true,
	}
	info, err := l.callAPI(ctx, "STREAM.INFO", nil)
	if hasCode(err, codeNoStream) {
		info, err = l.createStream(ctx, want)
	}
	if err != nil {
		return nil, err
	}
	have, err := l.adaptStream(ctx, info.Config, want)
	if err != nil {
		return nil, err
	}
	level, _ := strconv.Atoi(have.Metadata["_nats.level"])
	state := &streamState{keeps: keep, keyWindow: have.KeyWindow, batches: have.Direct && level >= batchLevel}
	l.stream.state.Store(state)
	return state, nil
}

// createStream asks for three replicas, and settles for one. It returns the stream
// that another node has made meanwhile, if one has.
func (l *link) createStream(ctx context.Context, config streamConfig) (response, error) {
	if l.logsAreTaken(ctx) {
		info, err := l.callAPI(ctx, "STREAM.INFO", nil)
		if hasCode(err, codeNoStream) {
			err = fmt.Errorf("another stream takes %s already: if it is %s in another JetStream domain, name that with WithDomain; if not, choose another prefix",
				config.Subjects[0], config.Name)
		}
		return info, err
	}
	create := func(replicas int) (response, error) {
		config.Replicas = replicas
		info, err := l.callAPI(ctx, "STREAM.CREATE", config)
		if hasCode(err, codeInvalidConfig) && config.KeyWindow > 0 { // the server may limit it
			config.KeyWindow = 0
			info, err = l.callAPI(ctx, "STREAM.CREATE", config)
		}
		if hasCode(err, codeStreamNameInUse) {
			return l.callAPI(ctx, "STREAM.INFO", nil)
		}
		return info, err
	}
	info, refusal := create(3)
	if _, refused := errors.AsType[*apiError](refusal); !refused {
		return info, refusal
	}
	info, err := create(1)
	if err != nil {
		return info, fmt.Errorf("create stream %s (docs/brokers.md shows how to do it by hand): %w", config.Name, err)
	}
	if !hasCode(refusal, codeNotClustered) {
		l.report(fmt.Errorf("stream %s has one replica, since three were refused: %w", config.Name, refusal))
	}
	return info, nil
}

// logsAreTaken sends a message that every stream refuses, and says whether one did.
func (l *link) logsAreTaken(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, otherStreamWait)
	defer cancel()
	msg := &natsgo.Msg{Subject: l.subjects.log().of(""), Header: natsgo.Header{natsgo.ExpectedStreamHdr: {"no.stream"}}}
	answer, _ := l.call(ctx, &request{msg: msg})
	return answer.Error != nil
}

// adaptStream checks a stream, and raises its limits if need be. It lowers none,
// which would delete entries, and keeps every other setting.
func (l *link) adaptStream(ctx context.Context, config json.RawMessage, want streamConfig) (have streamConfig, err error) {
	var settings map[string]json.RawMessage
	if err := errors.Join(json.Unmarshal(config, &have), json.Unmarshal(config, &settings)); err != nil {
		return have, fmt.Errorf("read the settings of stream %s: %w", want.Name, err)
	}
	if !slices.Contains(have.Subjects, want.Subjects[0]) || have.Republish != want.Republish || have.Retention != want.Retention {
		return have, fmt.Errorf("stream %s must have limits retention, take %s and republish %s to %s: delete it, or choose another prefix",
			want.Name, want.Subjects[0], want.Republish.Source, want.Republish.Destination)
	}
	raise := func(setting string, have, want int64) (raised bool) {
		if raised = 0 < have && have < want; raised { // zero and less mean no limit
			settings[setting] = strconv.AppendInt(nil, want, 10)
		}
		return raised
	}
	update := func() error {
		info, err := l.callAPI(ctx, "STREAM.UPDATE", settings)
		if err != nil {
			return err
		}
		return json.Unmarshal(info.Config, &have)
	}
	larger := raise("max_msgs_per_subject", have.PerSubject, want.PerSubject)
	if older := raise("max_age", int64(have.MaxAge), int64(want.MaxAge)); larger || older {
		if err := update(); err != nil {
			return have, err
		}
	}
	// Logs work without these two, so the server may refuse them.
	if !have.Direct {
		settings["allow_direct"] = json.RawMessage("true")
		err = update()
	}
	if err == nil && raise("duplicate_window", int64(have.KeyWindow), int64(want.KeyWindow)) {
		err = update()
	}
	if _, refused := errors.AsType[*apiError](err); refused || errors.Is(err, natsgo.ErrPermissionViolation) {
		err = nil
	}
	return have, err
}

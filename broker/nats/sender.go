package nats

import (
	"context"
	"errors"
	"fmt"
	"time"

	natsgo "github.com/nats-io/nats.go"
)

const retryInterval = time.Second

var (
	errSilent  = errors.New("the server does not answer")
	errRenewed = errors.New("the connection to NATS was lost for a moment, and packets may have been too")
	errClosed  = fmt.Errorf("%w (with MaxReconnects(-1) an outage does not close it)", natsgo.ErrConnectionClosed)
	errDenied  = fmt.Errorf("%w, as the server refused its credentials twice (with IgnoreAuthErrorAbort() it goes on trying)", natsgo.ErrConnectionClosed)
)

// sender is the goroutine that subscribes and publishes. It works in rounds:
// all waiting commands, one PING, and then the refusals that came before the PONG.
type sender struct {
	*link
	subscriptions map[string]*natsgo.Subscription // by subject
	toRetry       map[*room]struct{}
	reconnects    uint64 // of the connection, at the last round that succeeded
}

// round is what was sent before one PING.
type round struct {
	rooms        []*room
	publications []publication
}

func newSender(l *link) *sender {
	return &sender{link: l, subscriptions: map[string]*natsgo.Subscription{}, toRetry: map[*room]struct{}{}}
}

func (s *sender) run() {
	statuses := s.conn.StatusChanged()
	defer s.conn.RemoveStatusListener(statuses)
	defer func() {
		for subject := range s.subscriptions {
			s.unsubscribe(subject)
		}
	}()
	s.reconnects = s.conn.Stats().Reconnects

	heartbeats, retries := time.Tick(s.pingInterval), time.Tick(retryInterval)
	for changes := statuses; ; {
		var r round
		select {
		case p := <-s.publications:
			r.publications = append(r.publications, p)
		case <-s.wake:
		case <-heartbeats:
		case _, open := <-changes:
			if !open {
				changes = nil
			}
		case <-retries:
			s.retry()
			continue
		case <-s.open.Done():
			return
		}
		s.runRound(r)
	}
}

// retry gives the rooms that are still unheard to the next round.
func (s *sender) retry() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for r := range s.toRetry {
		if s.rooms[r.subject] == r && r.state != heard {
			s.change(r.subject)
		}
	}
	clear(s.toRetry)
}

func (s *sender) runRound(r round) {
	watchdog := time.AfterFunc(s.pingInterval, func() {
		s.beginOutage(errSilent)
		signal(s.wake) // in case the round has just ended
	})
	defer watchdog.Stop()

	listen(s.conn)
	earlier := s.gather(&r)
	reconnects := s.conn.Stats().Reconnects
	err := s.status()
	if err == nil {
		err = s.send(&r)
	}
	if err == nil && s.conn.Stats().Reconnects != reconnects {
		err = natsgo.ErrDisconnected // refusals may have been lost
	}
	if err != nil {
		s.beginOutage(err)
		s.fail(r, err)
		return
	}
	for _, err := range s.finishRound(r, earlier, reconnects != s.reconnects) {
		s.report(err)
	}
	s.reconnects = reconnects
}

// gather adds all waiting work to r, and ends the subscriptions that changed. It
// returns how many refusals for max_subscriptions came before the round.
func (s *sender) gather(r *round) (earlier int) {
	for waiting := true; waiting; {
		select {
		case p := <-s.publications:
			r.publications = append(r.publications, p)
		default:
			waiting = false
		}
	}
	var changed []string
	s.mu.Lock()
	for subject := range s.changed {
		changed = append(changed, subject)
		if room := s.rooms[subject]; room != nil {
			r.rooms = append(r.rooms, room)
		}
	}
	if changed != nil {
		s.changed = map[string]struct{}{}
	}
	s.refusals.publish, earlier = nil, s.refusals.overLimit
	s.mu.Unlock()
	for _, subject := range changed {
		s.unsubscribe(subject)
	}
	return earlier
}

func (s *sender) unsubscribe(subject string) {
	if subscription := s.subscriptions[subject]; subscription != nil {
		_ = subscription.Unsubscribe() // fails only if it is gone or going with its connection
		delete(s.subscriptions, subject)
	}
}

// status is nil only while a command would go to the server, and not to a buffer.
func (s service) status() error {
	switch s.conn.Status() {
	case natsgo.CONNECTED:
		return nil
	case natsgo.CLOSED:
		return s.whyClosed()
	default:
		return natsgo.ErrDisconnected
	}
}

func (s service) whyClosed() error {
	last := s.conn.LastError()
	for _, denial := range []error{natsgo.ErrAuthorization, natsgo.ErrAuthExpired, natsgo.ErrAuthRevoked, natsgo.ErrAccountAuthExpired} {
		if errors.Is(last, denial) && !s.conn.Opts.IgnoreAuthErrorAbort {
			return errDenied
		}
	}
	return errClosed
}

// send returns nil once the link has every refusal of the round's commands. It
// answers and removes the publications that nats.go itself refuses.
func (s *sender) send(r *round) error {
	for _, room := range r.rooms {
		subscription, err := s.newSubscription(room)
		if err != nil {
			return err
		}
		s.subscriptions[room.subject] = subscription
	}
	sent := r.publications[:0]
	for _, p := range r.publications {
		if err := s.conn.Publish(p.subject, p.packet); err != nil {
			p.outcome <- err
		} else {
			sent = append(sent, p)
		}
	}
	r.publications = sent

	ctx, cancel := context.WithTimeout(s.open, 3*s.pingInterval)
	defer cancel()
	switch err := s.conn.FlushWithContext(ctx); {
	case err == nil:
		s.awaitRefusals()
		return nil
	case errors.Is(err, context.DeadlineExceeded):
		if s.conn.Opts.AllowReconnect {
			_ = s.conn.ForceReconnect() // fails only on a closed connection
		}
		return errSilent
	case s.conn.IsClosed():
		return s.whyClosed()
	default:
		return natsgo.ErrDisconnected // which nats.go reports as closed
	}
}

func (s *sender) newSubscription(r *room) (*natsgo.Subscription, error) {
	if r.forReplies {
		return s.conn.Subscribe(r.subject, s.receiveReply)
	}
	return s.conn.ChanSubscribe(r.subject, s.deliveries.channel())
}

func (s *sender) fail(r round, err error) {
	for _, p := range r.publications {
		p.outcome <- err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, room := range r.rooms {
		if room.state == joining {
			s.refuse(room, err)
		} else {
			s.toRetry[room] = struct{}{}
		}
	}
}

// finishRound gives each command of a round its outcome, and returns what should be reported.
func (s *sender) finishRound(r round, earlier int, reconnected bool) (reports []error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reconnected && s.outage == nil { // it was back before a round could fail
		reports = append(reports, errRenewed)
	}
	got := s.refusals
	s.refusals, s.outage = refusals{}, nil
	for _, p := range r.publications {
		p.outcome <- got.publish[p.subject]
	}

	refuse := func(room *room, err error) {
		if s.refuse(room, err) {
			reports = append(reports, fmt.Errorf("subscribe again to %v: %w", room, err))
		}
	}
	var permitted []*room
	for _, room := range r.rooms {
		if err := got.subscribe[room.subject]; err != nil {
			refuse(room, err)
		} else {
			permitted = append(permitted, room)
		}
	}
	for subject, err := range got.subscribe {
		if room := s.rooms[subject]; room != nil && room.state == heard {
			refuse(room, err)
		}
	}

	// A refusal for max_subscriptions names no subject, so only a round without one
	// proves anything.
	restored := reconnected
	switch overLimit := got.overLimit - earlier; {
	case reconnected && got.overLimit > 0:
		s.resubscribeAll()
	case overLimit > 0:
		fitting := max(len(permitted)-overLimit, 0)
		for _, room := range permitted[:fitting] {
			s.change(room.subject)
		}
		for _, room := range permitted[fitting:] {
			refuse(room, natsgo.ErrMaxSubscriptionsExceeded)
		}
	default:
		for _, room := range permitted {
			if room.state == joining {
				room.outcome <- nil
			} else {
				restored = true
			}
			room.state, room.refusal = heard, nil
		}
	}
	if restored {
		signal(s.restored)
	}
	return reports
}

// resubscribeAll has every room subscribed to anew. The caller holds the lock.
func (s *sender) resubscribeAll() {
	for subject, room := range s.rooms {
		if room.state == heard {
			room.state = unconfirmed
		}
		s.change(subject)
	}
}

// refuse fails a room's Subscribe, or else plans another try and says whether
// it is the first refusal. The caller holds the lock.
func (s *sender) refuse(r *room, err error) (first bool) {
	switch {
	case s.rooms[r.subject] != r: // it was left meanwhile
	case r.state == joining:
		s.forget(r.subject)
		r.outcome <- err
	default:
		first, r.state, r.refusal = r.state != refused, refused, err
		s.toRetry[r] = struct{}{}
	}
	return first
}

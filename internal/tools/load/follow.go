package load

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"
)

const (
	publisherID = 0
	// parallelFollows bounds the first follows that await their reply. All at once
	// would test the broker's timeout, and not the run.
	parallelFollows = 128
	// maxRemembered bounds the bytes of messages whose reading is remembered.
	maxRemembered = 1 << 20
)

// following is the traffic in which every connection follows a room, and the
// first also publishes. A connection that ends is opened again, and follows from
// where it was. One following lasts over all the runs of its fleet.
type following struct {
	loop     *loop
	dialect  Dialect
	redialer *redialer
	plan     Plan
	token    string // tells this fleet's publishes from other people's

	rooms     rooms
	followers []follower // by id
	absent    int        // followers without an accepted follow
	awaited   map[int]bool
	refusal   error // the latest of a follow

	// Most followers get the same bytes, which are therefore read only once.
	remembered      map[string][]reading
	rememberedBytes int
}

type follower struct {
	conn     *conn
	position string
	present  bool
}

// post is what the publisher publishes.
type post struct {
	Room   string `json:"room,omitempty"`
	Token  string `json:"token"`
	Number int    `json:"number"`
	Text   string `json:"text"`
}

// reading is an event with its data decoded.
type reading struct {
	RoomEvent
	post post
}

func (f *Fleet) follow(ctx context.Context, plan Plan) (Result, error) {
	l := f.loops[0]
	if l.following == nil {
		l.following = newFollowing(l, f.dialers, plan)
		if err := l.following.start(ctx); err != nil || ctx.Err() != nil {
			return Result{}, err
		}
	}
	l.following.plan = plan
	f.awaitStart(ctx, plan, l.following)
	start, done := time.Now(), make(chan struct{})
	go func() {
		defer close(done)
		l.run(ctx, start, l.following, plan.schedule(plan.Rate))
		l.following.finish()
	}()
	return record(f.collect, start, plan, done), nil
}

func newFollowing(l *loop, d *dialers, plan Plan) *following {
	return &following{
		loop: l, plan: plan, dialect: cmp.Or[Dialect](plan.Dialect, RoomRoutes{}), redialer: newRedialer(d), token: rand.Text()[:8],
		rooms: newRooms(plan.Rooms, d.Conns), followers: make([]follower, d.Conns), absent: d.Conns,
		awaited: map[int]bool{}, remembered: map[string][]reading{},
	}
}

// start has every connection follow, before anything is published.
func (f *following) start(ctx context.Context) error {
	l := f.loop
	l.enter(time.Now(), f)
	defer l.mu.Unlock()
	for asked := 0; f.absent > 0 && ctx.Err() == nil; l.turn(longestWait) {
		for present := len(f.followers) - f.absent; asked < min(present+parallelFollows, len(l.conns)); asked++ {
			if f.followers[asked].conn == nil { // or else it has come back, and asked then
				f.ask(l.conns[asked])
			}
		}
		if f.refusal != nil {
			return fmt.Errorf("the server refused to let a connection follow: %w", f.refusal)
		}
		if l.tick()-l.heard > l.timeout {
			return fmt.Errorf("%d of %d connections got no reply to their follow in %v", f.absent, len(f.followers), l.timeout)
		}
	}
	return nil
}

func (f *following) ask(c *conn) {
	f.followers[c.id].conn = c
	room, _ := f.rooms.ofFollower(c.id)
	c.send(newTemplate(opText, f.dialect.Follow(f.roomName(room), f.followers[c.id].position)).frame)
}

func (f *following) roomName(room int) string {
	if f.plan.Rooms == 0 {
		return ""
	}
	return strconv.Itoa(f.plan.RoomsBefore + room + 1)
}

// admit hands the loop the connections that have opened again.
func (f *following) admit() {
	for _, c := range f.redialer.take() {
		if err := f.loop.replace(c); err != nil {
			c.wire.Close()
			f.redialer.note(nil, err)
			f.redialer.reopen(c.id, longestBackoff)
			continue
		}
		f.loop.tally.reconnects++
		f.ask(c)
	}
}

// ended takes the place of counting a connection as dropped.
func (f *following) ended(c *conn, cause error) {
	f.setPresent(c, false)
	if c.id == publisherID {
		clear(f.awaited)
	}
	if !errors.Is(cause, errLeft) {
		f.redialer.note(nil, cause)
		f.redialer.reopen(c.id, firstBackoff)
	}
}

var errLeft = errors.New("the follower left")

func (f *following) setPresent(c *conn, present bool) {
	switch was := f.followers[c.id].present; {
	case present && !was:
		f.absent--
	case was && !present:
		f.absent++
	}
	f.followers[c.id].present = present
}

func (f *following) begin() {
	for _, other := range f.followers[publisherID+1:] {
		switch f.plan.Mode {
		case Leave:
			other.conn.onEnd(errLeft)
		case Return:
			f.redialer.reopen(other.conn.id, 0)
		}
	}
	if f.plan.Mode != Return {
		f.write(0, f.loop.tick())
	}
}

func (f *following) text() string {
	const rest = len(`{"token":"12345678","number":1000,"text":""}`)
	return strings.Repeat("t", max(f.plan.Size-rest, 0))
}

func (f *following) write(_ int, due time.Duration) {
	publisher := f.followers[publisherID]
	if !publisher.present {
		f.loop.tally.unsent += int64(f.plan.depth())
		return
	}
	var frames []byte
	for range f.plan.depth() {
		number, room := f.rooms.publish(f.loop.start.Add(due))
		data, _ := json.Marshal(post{Room: f.roomName(room), Token: f.token, Number: number, Text: f.text()}) // it always encodes
		frames = append(frames, newTemplate(opText, f.dialect.Publish(number, data)).frame...)
		f.awaited[number] = true
	}
	publisher.conn.send(frames)
}

func (f *following) read(message []byte) []reading {
	if readings, found := f.remembered[string(message)]; found {
		return readings
	}
	var readings []reading
	for _, event := range f.dialect.Read(message) {
		r := reading{RoomEvent: event}
		if r.Kind == Delivered {
			if _ = json.Unmarshal(r.Data, &r.post); r.post.Token != f.token {
				r.Kind = Unrelated
			} else if !f.rooms.knows(r.post.Number) || r.post.Text != f.text() {
				r.Err = fmt.Errorf("expected the data that was published, got %s", excerpt(r.Data))
			}
		}
		readings = append(readings, r)
	}
	if f.rememberedBytes += len(message); f.rememberedBytes > maxRemembered {
		clear(f.remembered)
		f.rememberedBytes = len(message)
	}
	f.remembered[string(message)] = readings
	return readings
}

func (f *following) receive(c *conn, message []byte) {
	l := f.loop
	for _, r := range f.read(message) {
		if r.Position != "" {
			f.followers[c.id].position = r.Position
		}
		switch r.Kind {
		case Started:
			f.setPresent(c, true)
		case Refused:
			f.refusal = r.Err
			c.onEnd(r.Err)
			return
		case Missed:
			l.tally.missed++
			room, follower := f.rooms.ofFollower(c.id)
			f.rooms.ledgers[room].followers[follower].excused = true
		case Delivered:
			f.deliver(c, r)
		case Confirmed:
			f.confirm(r)
		case Unrelated:
			l.tally.pushed(message)
			return
		case Moved:
			return
		}
		l.heard = l.now
	}
	if l.refill && f.plan.Duration > 0 && f.owed() == 0 {
		f.write(0, l.now)
	}
}

func (f *following) deliver(c *conn, r reading) {
	l := f.loop
	if r.Err != nil {
		l.tally.wrongReply(r.Err)
		return
	}
	room, follower := f.rooms.ofFollower(c.id)
	to, number := f.rooms.ofPublish(r.post.Number)
	if to != room {
		l.tally.wrongReply(fmt.Errorf("a follower of room %s got a message of room %s", f.roomName(room), f.roomName(to)))
		return
	}
	ledger := &f.rooms.ledgers[room]
	lost, repeated := ledger.deliver(follower, number)
	if l.tally.lost += lost; repeated {
		l.tally.repeated++
		return
	}
	l.tally.delivered(l.start.Add(l.now).Sub(ledger.publishes[number].sent))
}

func (f *following) confirm(r reading) {
	switch {
	case !f.awaited[r.Number]:
		f.loop.tally.wrongReply(fmt.Errorf("the reply to publish %d came twice or unasked", r.Number))
	case r.Err != nil:
		f.loop.tally.wrongReply(r.Err)
	default:
		room, number := f.rooms.ofPublish(r.Number)
		f.rooms.ledgers[room].confirm(number)
	}
	delete(f.awaited, r.Number)
}

func (f *following) abandon(*conn) {} // finish settles the accounts

func (f *following) owed() int {
	if f.plan.Mode == Leave {
		return len(f.awaited) + f.rooms.sum(func(l *ledger) int { return len(l.unseen) })
	}
	return len(f.awaited) + f.rooms.sum((*ledger).owed) + f.absent
}

// finish counts what has not come by the end of a run.
func (f *following) finish() {
	l := f.loop
	l.mu.Lock()
	defer l.mu.Unlock()
	l.tally.lost += int64(len(f.awaited))
	clear(f.awaited)
	if f.plan.Mode == Leave {
		return
	}
	for room := range f.rooms.ledgers {
		l.tally.lost += f.rooms.ledgers[room].writeOff()
	}
	for range f.absent {
		l.tally.droppedConn(fmt.Errorf("a follower did not come back: %w", f.redialer.latestFailure()))
	}
}

package tests

// Streams, cancels and pings, on the wire.

import (
	"errors"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func request(id int, path string) frame {
	return text(`{"id":` + strconv.Itoa(id) + `,"path":"` + path + `"}`)
}

func event(id int, name string) frame {
	return text(`{"id":` + strconv.Itoa(id) + `,"event":"` + name + `"}`)
}

// stream makes a handler without input, whose items are any values.
func stream(produce func(c *router.Context, send func(any) error) error) router.Handler {
	return router.Stream(func(c *router.Context, _ struct{}, send func(any) error) error { return produce(c, send) })
}

var untilCancelled = stream(func(c *router.Context, _ func(any) error) error {
	<-c.Done()
	return errors.New("must not reach a client that has cancelled")
})

func expectNothingMore(c *client) {
	c.Send(event(0, "ping"))
	c.Expect(event(0, "pong"))
}

func TestStreamEndsWithItsIDOrItsError(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t, router.WithErrorReplies(false))
	for path, end := range map[string]func() error{
		"/ends":   func() error { return nil },
		"/fails":  func() error { return router.Errorf("gone", "no more") },
		"/panics": func() error { panic("secret") },
	} {
		ws.Bind(path, stream(func(_ *router.Context, send func(any) error) error { return errors.Join(send(1), send(2), end()) }))
	}
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for path, end := range map[string]string{
		"/ends":   `{"id":7}`,
		"/fails":  `{"id":7,"code":"gone","data":{"error":"no more"}}`,
		"/panics": `{"id":7,"code":"internal","data":{"error":"internal error"}}`,
	} {
		c.Send(request(7, path))
		c.Expect(text(`{"id":7,"event":"item","data":1}`), text(`{"id":7,"event":"item","data":2}`), text(end))
	}
	expectNothingMore(c)
}

func TestCancelRightBehindItsRequestIsNotLost(t *testing.T) {
	for name, row := range map[string]struct {
		option     router.Option
		middleware func(*router.Context)
		count      int
	}{
		"default":         {router.WithWorkers(1), (*router.Context).Next, 10_000},
		"ordered":         {router.WithOrdered(), (*router.Context).Next, 1000},
		"at the bound":    {router.WithMaxBlocked(100, 1), (*router.Context).Next, 1000},
		"slow middleware": {router.WithWorkers(1), sleepThenNext(10 * time.Millisecond), 100},
	} {
		t.Run(name, func(t *testing.T) {
			var passed atomic.Int64
			ws := wstest.NewRouter(t, row.option)
			ws.Use(func(c *router.Context) {
				row.middleware(c)
				passed.Add(1)
			}, json.Middleware())
			ws.Bind("/watch", untilCancelled)
			c := wstest.Serve(t, wstest.WS, ws).Dial(t)
			expectNothingMore(c)
			goroutines := runtime.NumGoroutine()
			for id := range row.count {
				c.Send(request(id, "/watch"), event(id, "cancel"))
			}
			wstest.Until(t, "every stream has ended", func() bool { return passed.Load() == int64(row.count) })
			wstest.Until(t, "their goroutines have", func() bool { return runtime.NumGoroutine() <= goroutines })
			expectNothingMore(c)
		})
	}
}

func TestCancelReachesAStreamThatWaitsForItsClient(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		const queue = 64 << 10
		ws, ended := itemsRouter(t, router.WithMaxWriteQueue(queue), router.WithWriteTimeout(time.Hour)), make(chan error, 1)
		ws.Bind("/flood", stream(func(_ *router.Context, send func(any) error) (err error) {
			for err == nil {
				err = send(filler(1000))
			}
			ended <- err
			return err
		}))
		ws.Bind("/watch", untilCancelled)
		c := wstest.Serve(t, tr.Over("unix"), ws).Dial(t)
		c.Send(request(2, "/watch"), request(1, "/flood"))
		wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > queue-2000 })
		c.Send(event(1, "cancel"))
		if err := wstest.Receive(t, "the stream's end", ended); err == nil || errors.Is(err, router.ErrClosed) {
			t.Errorf("send returned %v", err)
		}
		untilBlocked(t, ws, 1) // the other stream goes on
	})
}

func TestCancelForNoStreamSparesALaterOne(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/watch", untilCancelled)
	ws.Bind("/one", stream(func(_ *router.Context, send func(any) error) error { return send(1) }))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/watch"))
	c.Send(append(repeated(event(2, "cancel"), 5000), request(2, "/one"))...)
	c.Expect(text(`{"id":2,"event":"item","data":1}`), text(`{"id":2}`))
}

func TestStreamsThatCannotStartAreTold(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t, router.WithMaxBlocked(2, 10))
	ws.Bind("/watch", untilCancelled)
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/watch"), request(1, "/watch"))
	c.Expect(text(`{"id":1,"code":"bad_envelope","data":{"error":"invalid envelope: a stream with this id is still running"}}`))
	untilBlocked(t, ws, 1)
	c.Send(request(2, "/watch"), request(3, "/watch"))
	c.Expect(text(`{"id":3,"code":"busy","data":{"error":"` + router.ErrBusy.Error() + `"}}`))
	c.Send(event(1, "cancel"))
	untilBlocked(t, ws, 1)
}

func TestPingPassesMiddlewareAndWaitingMessages(t *testing.T) {
	t.Parallel()
	ws, hold := wstest.NewRouter(t, router.WithOrdered()), newBarrier(t)
	ws.Use(func(*router.Context) { hold.wait() }, json.Middleware())
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	expectNothingMore(c)
	c.Send(request(1, "/stuck"), request(2, "/waiting"))
	expectNothingMore(c)
}

func TestPingsAndCancelsCountTowardsTheRateLimit(t *testing.T) {
	t.Parallel()
	const perSecond, count = 100, 20
	c := wstest.Serve(t, wstest.WS, itemsRouter(t, router.WithRateLimit(perSecond, 1))).Dial(t)
	start := time.Now()
	for range count / 2 {
		c.Send(event(1, "cancel"), event(1, "ping"))
	}
	c.Expect(repeated(event(1, "pong"), count/2)...)
	expectNotBefore(t, start, (count-1)*time.Second/perSecond)
}

func TestOtherEventsAreTheApplicationsOrAnError(t *testing.T) {
	t.Parallel()
	c := wstest.Serve(t, wstest.WS, itemsRouter(t)).Dial(t)
	for message, want := range map[string]string{
		`{"id":1,"event":"pung"}`: `unknown event \"pung\"`,
		`{"id":1,"event":5}`:      "event must be a string",
		`{"event":"cancel"}`:      "a cancel needs an id",
	} {
		c.Send(text(message))
		if got := c.Next().Payload; !strings.Contains(got, want) || !strings.Contains(got, `"code":"bad_envelope"`) {
			t.Errorf("%s got %s", message, got)
		}
	}
	c.Send(text(`{"id":"1","event":"ping","path":"/items/1","data":{}}`))
	expectEnvelope(t, c, "1", item{ID: "1"})

	ws := itemsRouter(t)
	ws.Use(func(c *router.Context) { _ = c.Send(item{Name: "mine"}) })
	c = wstest.Serve(t, wstest.WS, ws).Dial(t)
	for _, message := range []string{`{"event":"ping"}`, `{"id":1,"event":"join"}`, `{"event":{"type":1}}`} {
		c.Send(text(message))
		expectEnvelope(t, c, "", item{Name: "mine"})
	}
}

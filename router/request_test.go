package router_test

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

// inEveryMode runs test under each setting that could keep an answer from its request.
func inEveryMode(t *testing.T, test func(t *testing.T, options ...router.Option)) {
	for name, options := range map[string][]router.Option{
		"default":              nil,
		"one worker":           {router.WithWorkers(1)},
		"ordered":              {router.WithWorkers(1), router.WithOrdered()},
		"connection at bound":  {router.WithWorkers(1), router.WithMaxBlocked(100, 1)},
		"ordered and at bound": {router.WithOrdered(), router.WithMaxBlocked(100, 1)},
	} {
		t.Run(name, func(t *testing.T) { test(t, options...) })
	}
}

// askNumber asks the client for a number, and replies with it.
func askNumber(c *router.Context) {
	var n int
	if c.Error = c.RequestIntoWithTimeout(c.Path(), &n, messagePatience); c.Error == nil {
		_ = c.Reply(n)
	}
}

func askingRouter(t *testing.T, options ...router.Option) *router.Router {
	ws := pingRouter(t, options...)
	ws.Bind("/ask/**", askNumber)
	return ws
}

// askedBy starts a handler, and returns the request that it makes.
func askedBy(client *routertest.Client, path string) routertest.Message {
	client.Send(path, nil)
	return client.Receive()
}

func TestEveryFormOfRequestGetsItsAnswer(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		ws := pingRouter(t, options...)
		ws.Bind("/all", func(c *router.Context) {
			a, errA := c.Request(0)
			b, errB := c.RequestWithTimeout(1, time.Minute)
			d, errD := c.RequestWithContext(c, 2)
			var n [3]int
			c.Error = errors.Join(errA, errB, errD, c.RequestInto(3, &n[0]),
				c.RequestIntoWithTimeout(4, &n[1], time.Minute), c.RequestIntoWithContext(c, 5, &n[2]))
			var own string
			_ = c.Unmarshal(&own) // the message has outlasted six others
			_ = c.Reply(fmt.Sprintf("%s %s %s %v %s %v", a.([]byte), b, d, n, own, c.Error))
		})
		client := routertest.Dial(t, ws)
		client.Send("/all", "own")
		ids := map[string]bool{}
		for i := range 6 {
			request := client.Receive()
			wantData(t, request, strconv.Itoa(i))
			ids[request.ID] = true
			client.Answer(request, 10+i)
		}
		wantData(t, client.Receive(), `{"message":"10 11 12 [13 14 15] own \u003cnil\u003e"}`)
		if len(ids) != 6 {
			t.Errorf("only %d different ids", len(ids))
		}
	})
}

func TestARequestThatEndsUnansweredWasStillSent(t *testing.T) {
	ended, end := context.WithCancel(context.Background())
	end()
	for name, row := range map[string]struct {
		ask  func(*router.Context) (any, error)
		want error
	}{
		"timeout":       {func(c *router.Context) (any, error) { return c.RequestWithTimeout(1, 10*time.Millisecond) }, context.DeadlineExceeded},
		"zero timeout":  {func(c *router.Context) (any, error) { return c.RequestWithTimeout(1, 0) }, context.DeadlineExceeded},
		"ended already": {func(c *router.Context) (any, error) { return c.RequestWithContext(ended, 1) }, context.Canceled},
	} {
		t.Run(name, func(t *testing.T) {
			inEveryMode(t, func(t *testing.T, options ...router.Option) {
				ws := pingRouter(t, options...)
				ws.Bind("/ask", func(c *router.Context) {
					answer, err := row.ask(c)
					if answer != nil || !errors.Is(err, row.want) || err.Error() != "request cancelled: "+row.want.Error() {
						t.Errorf("got %v, %v", answer, err)
					}
					_ = c.Reply("gave up")
				})
				client := routertest.Dial(t, ws)
				request := askedBy(client, "/ask")
				wantData(t, request, `1`)
				wantData(t, client.Receive(), `{"message":"gave up"}`)

				client.Answer(request, "late")
				wantNothingMore(t, client)
			})
		})
	}
}

func TestCancelingTheContextEndsARequest(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		wait, cancel := context.WithCancel(context.Background())
		defer cancel()
		ws := pingRouter(t, options...)
		ws.Bind("/ask", func(c *router.Context) {
			_ = c.Reply(errors.Is(c.RequestIntoWithContext(wait, 1, new(int)), context.Canceled))
		})
		client := routertest.Dial(t, ws)
		askedBy(client, "/ask")
		cancel()
		wantData(t, client.Receive(), `true`)
	})
}

func TestClosingTheConnectionEndsARequest(t *testing.T) {
	for name, end := range map[string]func(*routertest.Client, *router.Socket){
		"client closes": func(c *routertest.Client, _ *router.Socket) { c.Close(router.StatusNormalClosure, "") },
		"link drops":    func(c *routertest.Client, _ *router.Socket) { c.Drop() },
		"server closes": func(_ *routertest.Client, s *router.Socket) { s.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			inEveryMode(t, func(t *testing.T, options ...router.Option) {
				sockets, failures := make(chan *router.Socket, 1), make(chan error, 2)
				ws := pingRouter(t, options...)
				ws.Bind("/ask", func(c *router.Context) {
					sockets <- c.Socket()
					for range 2 {
						failures <- c.RequestIntoWithContext(context.Background(), 1, new(int))
					}
				})
				client := routertest.Dial(t, ws)
				askedBy(client, "/ask")
				end(client, nextOf(t, sockets))
				for _, want := range []error{context.Canceled, router.ErrClosed} {
					if err := nextOf(t, failures); !errors.Is(err, want) {
						t.Errorf("got %v, want %v", err, want)
					}
				}
			})
		})
	}
}

// A derived context calls Err from a goroutine of its own when the connection
// closes, just as the handler sets Error. The race detector is the judge.
func TestAHandlerMayFailWhileADerivedContextEnds(t *testing.T) {
	returned := make(chan error, 1)
	ws := pingRouter(t)
	ws.Bind("/ask", func(c *router.Context) {
		limit, cancel := context.WithTimeout(c, time.Minute)
		defer cancel()
		_, c.Error = c.RequestWithContext(limit, 1)
		<-limit.Done()
		returned <- limit.Err()
	})
	for range 10 {
		client := routertest.Dial(t, ws)
		askedBy(client, "/ask")
		client.Drop()
		if err := nextOf(t, returned); !errors.Is(err, context.Canceled) {
			t.Errorf("the derived context ended with %v", err)
		}
	}
}

func TestAnswersToManyHandlersMayComeInAnyOrder(t *testing.T) {
	const n = 50
	client := routertest.Dial(t, askingRouter(t, router.WithWorkers(1)))
	var requests [n]routertest.Message
	for i := range n {
		client.WriteText(fmt.Sprintf(`{"id":"%d","path":"/ask"}`, i))
		requests[i] = client.Receive()
	}
	for i := n - 1; i >= 0; i-- {
		client.Answer(requests[i], i)
		wantFrame(t, client.Receive(), fmt.Sprintf(`{"data":%d,"id":"%d"}`, i, i))
	}
}

func TestAnswersToOneHandlersGoroutinesMayComeInAnyOrder(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		ws := pingRouter(t, options...)
		ws.Bind("/squares", func(c *router.Context) {
			var squares [4]int
			var asking sync.WaitGroup
			for i := range squares {
				asking.Go(func() { _ = c.RequestIntoWithTimeout(i, &squares[i], messagePatience) })
			}
			asking.Wait()
			_ = c.Reply(squares)
		})
		client := routertest.Dial(t, ws)
		requests := []routertest.Message{askedBy(client, "/squares"), client.Receive(), client.Receive(), client.Receive()}
		for _, i := range []int{2, 3, 0, 1} {
			var n int
			requests[i].Decode(&n)
			client.Answer(requests[i], n*n)
		}
		wantData(t, client.Receive(), `[0,1,4,9]`)
	})
}

func TestOneClientCannotAnswerAnothersRequest(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		ws := askingRouter(t, options...)
		asked, other := routertest.Dial(t, ws), routertest.Dial(t, ws)
		request := askedBy(asked, "/ask")
		own := askedBy(other, "/ask")

		other.Answer(request, 666)
		other.Answer(own, 2)
		wantData(t, other.Receive(), `2`)
		wantNothingMore(t, other)

		asked.Answer(request, 1)
		wantData(t, asked.Receive(), `1`)
	})
}

func TestAnAnswerIsNotRoutedButASecondOneIs(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		var aheadOfCodec atomic.Int32
		ws := quietRouter(t, options...)
		ws.Use(func(c *router.Context) {
			aheadOfCodec.Add(1)
			c.Next()
		}, json.Middleware())
		ws.Bind("/ask", askNumber)
		ws.Use(func(c *router.Context) { _ = c.Send(aheadOfCodec.Load()) })

		client := routertest.Dial(t, ws)
		answer := `{"path":"/routed","data":7,"id":"` + askedBy(client, "/ask").ID + `"}`
		client.WriteText(answer)
		wantData(t, client.Receive(), `7`)
		client.WriteText(answer)
		wantData(t, client.Receive(), `3`)
	})
}

func TestAStrayAnswerLeavesTheRequestWaiting(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		client := routertest.Dial(t, askingRouter(t, options...))
		request := askedBy(client, "/ask")
		client.WriteText(`{"id":"stray","data":"` + request.ID + `"}`)
		client.Answer(request, 1)

		got := client.Receive().String() + client.Receive().String() // in either order
		if !strings.Contains(got, `{"data":1,`) || !strings.Contains(got, `{"id":"stray","code":"no_route"`) {
			t.Errorf("got %s", got)
		}
		wantNothingMore(t, client)
	})
}

func TestAnAnswerOfTheWrongTypeIsAnError(t *testing.T) {
	client := routertest.Dial(t, askingRouter(t))
	client.Answer(askedBy(client, "/ask"), "seven")
	if m := client.Receive(); !strings.HasPrefix(string(m.Data), `{"error":`) {
		t.Errorf("got %s", m)
	}
}

func TestAnAnswerPassesMessagesThatMustWait(t *testing.T) {
	const waiting = 200
	for name, option := range map[string]router.Option{
		"ordered": router.WithOrdered(), "connection at bound": router.WithMaxBlocked(100, 1),
	} {
		t.Run(name, func(t *testing.T) {
			ws := askingRouter(t, router.WithWorkers(1), option)
			ws.Bind("/n/:n", func(c *router.Context) { _ = c.Send(json.M{"n": c.Params().Get("n")}) })
			client := routertest.Dial(t, ws)
			request := askedBy(client, "/ask")
			for i := range waiting {
				client.Send("/n/"+strconv.Itoa(i), nil)
			}
			client.Answer(request, 7)
			wantData(t, client.Receive(), `7`)
			for i := range waiting {
				wantData(t, client.Receive(), fmt.Sprintf(`{"n":"%d"}`, i))
			}
		})
	}
}

func TestAnswersGetThroughAtTheTotalBound(t *testing.T) {
	ws := askingRouter(t, router.WithWorkers(1), router.WithMaxBlocked(2, 2))
	first, second, third := routertest.Dial(t, ws), routertest.Dial(t, ws), routertest.Dial(t, ws)
	firstRequest, secondRequest := askedBy(first, "/ask"), askedBy(second, "/ask")

	wantData(t, askedBy(third, "/ask"), fmt.Sprintf(`{"error":%q}`, router.ErrBusy))
	wantNothingMore(t, third)

	second.Answer(secondRequest, 2)
	wantData(t, second.Receive(), `2`)
	first.Answer(firstRequest, 1)
	wantData(t, first.Receive(), `1`)
}

func TestAKeptContextCanStillAsk(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		kept, answers := make(chan *router.Context, 1), make(chan string, 1)
		ws := pingRouter(t, options...)
		ws.Bind("/keep", func(c *router.Context) { kept <- c })
		client := routertest.Dial(t, ws)
		client.Send("/keep", nil)
		wantNothingMore(t, client)

		c := nextOf(t, kept)
		go func() {
			answer, err := c.RequestWithTimeout(1, messagePatience)
			answers <- fmt.Sprintf("%s %v", answer, err)
		}()
		client.Answer(client.Receive(), 7)
		if got := nextOf(t, answers); got != "7 <nil>" {
			t.Errorf("got %s", got)
		}
	})
}

func TestAnOpenHookCanAskBeforeTheFirstMessage(t *testing.T) {
	inEveryMode(t, func(t *testing.T, options ...router.Option) {
		ws := pingRouter(t, options...)
		ws.UseOpen(askNumber)
		client := routertest.Dial(t, ws)
		client.Send("/ping", nil)
		client.Answer(client.Receive(), 7)
		wantData(t, client.Receive(), `7`)
		wantData(t, client.Receive(), `{"message":"pong"}`)
	})
}

package tests

// Promise 1: bytes meant for one client never reach another.
// Promise 3: strings are safe to keep, and Data lasts until the handler returns.

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// Alone in the process, each new connection gets the numbers that the last one freed.
func TestOldHandlesDoNotReachAReusedDescriptor(t *testing.T) {
	for _, tr := range wstest.Behaviour {
		t.Run(tr.Name, func(t *testing.T) {
			ws := wstest.NewRouter(t, router.WithWorkers(1))
			contexts := make(chan *router.Context, 2)
			ws.Use(func(c *router.Context) {
				contexts <- c
				wstest.Echo(c)
			})
			s := wstest.Serve(t, tr, ws)
			var stale []*router.Context
			for range 20 {
				c := s.Dial(t)
				c.Echo("first")
				for _, old := range stale {
					for _, err := range []error{old.Send("leak"), old.Reply("leak"), old.Socket().SendText("leak")} {
						if !errors.Is(err, router.ErrClosed) {
							t.Fatalf("a send on a closed connection returned %v", err)
						}
					}
					old.CloseWithStatus(4000, "not yours")
				}
				c.Echo("second")
				stale = append(stale, <-contexts, <-contexts)
				c.Send(closing(1000, ""))
				c.ExpectClose(1000)
				c.ExpectEnd()
				c.Drop()
			}
		})
	}
}

func TestKeptContextGoesOnSendingToItsOwnClient(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithWorkers(1))
		ws.Use(json.Middleware())
		kept := make(chan *router.Context, 1)
		ws.Bind("/keep", func(c *router.Context) { kept <- c })
		clients := wstest.Serve(t, tr, ws).DialMany(t, 20)
		var contexts []*router.Context
		for i, c := range clients {
			c.Send(text(fmt.Sprintf(`{"id":"m%d","path":"/keep"}`, i)))
			contexts = append(contexts, wstest.Receive(t, "the handler", kept))
		}
		for i, c := range contexts {
			if err := c.Reply(i); err != nil {
				t.Fatal(err)
			}
		}
		for i, c := range clients {
			expectEnvelope(t, c, "m"+strconv.Itoa(i), i)
			c.Sync()
		}
	})
}

// The sizes take a message through the cork, a vectored write, a gathering buffer
// and the write queue. A third of the replies come from other goroutines.
func TestSharedBuffersNeverMixClients(t *testing.T) {
	wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t, router.WithOrdered())
		ws.Use(func(c *router.Context) {
			if len(c.Data())%3 != 0 {
				wstest.Echo(c)
				return
			}
			c.Error = <-inBackground(func() error { return c.Socket().SendBinary(c.Data()) })
		})
		var running sync.WaitGroup
		for i, c := range wstest.Serve(t, tr.Over("unix"), ws).DialMany(t, 8) {
			var frames []frame
			for round := range 3 {
				for _, size := range []int{1, 200, 9 << 10, 3, 70 << 10, 500, 150 << 10} {
					frames = append(frames, binary(strings.Repeat(string(rune('a'+i)), size+round)))
				}
			}
			running.Go(func() {
				if err := errors.Join(c.Write(wstest.Bytes(frames...)), c.Match(frames...)); err != nil {
					t.Errorf("client %d: %v", i, err)
				}
			})
		}
		running.Wait()
	})
}

func TestStringsOutliveTheirMessage(t *testing.T) {
	t.Parallel()
	type body struct {
		Name string
		Tags map[string]string
		Any  any
	}
	type keptStrings struct {
		id, path, param, header string
		body                    body
	}
	const count = 200
	kept := make(chan keptStrings, count)
	ws := wstest.NewRouter(t, router.WithWorkers(1))
	ws.Use(json.Middleware())
	ws.Bind("/items/:id", func(c *router.Context) {
		k := keptStrings{id: c.MessageID(), path: c.Path(), param: c.Params().Get("id"), header: c.Headers().Get("X-Name")}
		c.Error = c.Unmarshal(&k.body)
		kept <- k
		_ = c.Send(0)
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t, "X-Name: Ada")
	// Each message overwrites the one before it, in the read buffer or in a pooled one.
	for i := range count {
		message := strings.ReplaceAll(`{"id":"i#","path":"/items/p#","data":{"Name":"n#","Tags":{"k#":"v#"},"Any":"a#"}}`, "#", strconv.Itoa(i))
		if i%2 == 0 {
			c.Send(text(message))
		} else {
			c.Send(frame{First: wstest.OpText, Payload: message}, frame{First: wstest.Fin})
		}
		c.Expect(text(`{"data":0}`))
	}
	for i := range count {
		want := strings.ReplaceAll("{i# /items/p# p# Ada {n# map[k#:v#] a#}}", "#", strconv.Itoa(i))
		if got := fmt.Sprint(<-kept); got != want {
			t.Fatalf("kept %s, want %s", got, want)
		}
	}
}

// The first handlers lose the loop to the watchdog, and the later ones hand it over.
func TestBlockedHandlerKeepsItsData(t *testing.T) {
	t.Parallel()
	for name, lookFirst := range map[string]bool{"seen by the handler": false, "seen by middleware": true} {
		t.Run(name, func(t *testing.T) {
			ws, hold := wstest.NewRouter(t, router.WithWorkers(1)), newBarrier(t)
			if lookFirst {
				ws.Use(func(c *router.Context) {
					data := c.Data()
					c.Next()
					_ = c.Send(data)
				}, func(*router.Context) { hold.wait() })
			} else {
				ws.Use(func(c *router.Context) {
					data := c.Data()
					hold.wait()
					_ = c.Send(data)
				})
			}
			clients := wstest.Serve(t, wstest.WS, ws).DialMany(t, 40)
			message := func(i int) frame { return text(strings.Repeat(strconv.Itoa(i), 3000)) }
			for i, c := range clients {
				c.Send(message(i))
				untilBlocked(t, ws, i+1)
				c.Send(repeated(pong(filler(125)), 100)...)
				c.Sync()
			}
			hold.open()
			for i, c := range clients {
				c.Expect(message(i))
			}
		})
	}
}

func TestDataIsGoneAfterTheHandler(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithOrdered())
	kept := make(chan *router.Context, 2)
	ws.Use(func(c *router.Context) { kept <- c })
	wstest.Serve(t, wstest.WS, ws).Dial(t).Send(text("mine"), text("next"))
	first := wstest.Receive(t, "the first handler", kept)
	wstest.Receive(t, "the second handler", kept)
	var into string
	if data, err := first.Data(), first.Unmarshal(&into); data != nil || !errors.Is(err, router.ErrContextFreed) {
		t.Errorf("Data gave %q, and Unmarshal %q and %v", data, into, err)
	}
}

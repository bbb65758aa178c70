package router_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

// integration/history has the contract of history and presence, with and without brokers.

func everyRoom(string) bool { return true }

// logless is a broker whose link keeps no history.
type logless struct{ broker.Link }

func (l logless) Open(func(string, []byte)) broker.Link { return l }
func (logless) Close() error                            { return nil }

// deaf is a broker that refuses every subscription.
type deaf struct{ logless }

func (d deaf) Open(func(string, []byte)) broker.Link       { return d }
func (deaf) Subscribe(context.Context, string) error       { return errors.New("connection refused") }
func (deaf) Publish(context.Context, string, []byte) error { return nil }

func TestBrokersFailureHasAPublicNameAndCode(t *testing.T) {
	ws, codes := pingRouter(t, router.WithBroker(deaf{})), make(chan string, 1)
	ws.Bind("/join", func(c *router.Context) {
		if c.Error = c.Join("lobby"); !errors.Is(c.Error, router.ErrUnavailable) {
			t.Errorf("Join returned %v", c.Error)
		}
		codes <- c.ErrorCode()
	})
	routertest.Dial(t, ws).Send("/join", nil)
	if code := nextOf(t, codes); code != router.CodeBusy {
		t.Errorf("the code is %q", code)
	}
}

func TestBadRoomOptionsPanic(t *testing.T) {
	for want, options := range map[string][]router.Option{
		"WithHistory: kept":    {router.WithHistory(nil, 1, time.Second)},
		"WithHistory: size":    {router.WithHistory(everyRoom, 0, time.Second)},
		"WithHistory: ttl":     {router.WithHistory(everyRoom, 1, 0)},
		"WithPresenceTimeout":  {router.WithPresenceTimeout(-time.Second)},
		"is no broker.LogLink": {router.WithHistory(everyRoom, 1, time.Second), router.WithBroker(logless{})},
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, want) {
					t.Errorf("New panicked with %q, want %q", got, want)
				}
			}()
			router.New(options...)
		}()
	}
}

func TestMountedRouterUsesItsParentsHistoryAndPresence(t *testing.T) {
	parent, child := wstest.NewRouter(t, router.WithHistory(everyRoom, 10, time.Minute)), router.New()
	parent.Use(json.Middleware())
	parent.Use("/child", child)
	since, err := child.Position("a")
	if err = errors.Join(err, child.Publish("a", 1)); err != nil {
		t.Fatal(err)
	}
	child.Bind("/follow", func(c *router.Context) {
		c.Error = errors.Join(c.Follow("a", since), c.Track("a", "ann", nil), c.Send(2))
	})

	client := routertest.Dial(t, parent)
	if reply := client.Call("/child/follow", nil); readRoomFrame(reply.String()).Event != "start" {
		t.Fatalf("the reply is %s", reply)
	}
	wantData(t, client.Receive(), "1")
	wantData(t, client.Receive(), "2")
	present, err := child.Presence("a")
	if sockets := slices.Collect(child.Sockets("a")); err != nil || len(present) != 1 || len(sockets) != 1 {
		t.Errorf("%d sockets, and %v, %v present", len(sockets), present, err)
	}
	if err := child.Disconnect("a", 4000, "bye"); err != nil {
		t.Error(err)
	}
	if status, _ := client.WaitClosed(); status != 4000 {
		t.Errorf("closed with %d", status)
	}
}

func TestMemberWithoutACodecGetsAKeptRoomsBytesAndNoEvents(t *testing.T) {
	ws := wstest.NewRouter(t, router.WithHistory(everyRoom, 10, time.Minute))
	ws.Use(func(c *router.Context) {
		for _, err := range []error{c.Follow("a", ""), errors.Join(c.Join("a"), c.WatchPresence("a"))} {
			if err == nil || !strings.Contains(err.Error(), "a codec") {
				t.Errorf("without a codec: %v", err)
			}
		}
		c.Error = errors.Join(c.PublishOthers("a", "skipped"), c.Publish("a", "as it is"))
	})
	client := routertest.Dial(t, ws)
	client.WriteText("go")
	wantFrame(t, client.Receive(), "as it is")
}

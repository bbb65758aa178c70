package router_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

const roomPatience = 30 * time.Second

// roomServer serves a router whose connections all join "room".
type roomServer struct {
	*router.Router
	t      *testing.T
	url    string
	joined chan *router.Socket
}

func newRoomServer(t *testing.T, options ...router.Option) *roomServer {
	s := &roomServer{Router: router.New(append(options, router.WithWorkers(2))...), t: t, joined: make(chan *router.Socket, 1)}
	s.UseOpen(func(c *router.Context) {
		if err := c.Join("room"); err != nil {
			t.Error(err)
		}
		s.joined <- c.Socket()
	})
	server := httptest.NewServer(s.Router)
	s.url = "ws" + strings.TrimPrefix(server.URL, "http")
	t.Cleanup(func() {
		server.Close()
		s.shutDown()
	})
	return s
}

func (s *roomServer) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Error(err)
	}
}

func (s *roomServer) shutDown() {
	ctx, cancel := context.WithTimeout(context.Background(), roomPatience)
	defer cancel()
	s.check(s.Shutdown(ctx))
}

// roomMember is both ends of a connection.
type roomMember struct {
	*router.Socket
	t      *testing.T
	client *websocket.Conn
}

func (s *roomServer) member() *roomMember { return s.memberWith(websocket.Dialer{}) }

func (s *roomServer) memberWith(dialer websocket.Dialer) *roomMember {
	s.t.Helper()
	client, _, err := dialer.Dial(s.url, nil)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { client.Close() })
	s.check(client.SetReadDeadline(time.Now().Add(roomPatience)))
	return &roomMember{<-s.joined, s.t, client}
}

func (m *roomMember) say(text string) {
	m.t.Helper()
	if err := m.client.WriteMessage(websocket.TextMessage, []byte(text)); err != nil {
		m.t.Fatal(err)
	}
}

func (m *roomMember) expect(messages ...string) {
	m.t.Helper()
	for _, want := range messages {
		if _, got, err := m.client.ReadMessage(); err != nil || string(got) != want {
			m.t.Fatalf("received %.40q, %v, want %.40q", got, err, want)
		}
	}
}

func (m *roomMember) expectClose(status router.Status) {
	m.t.Helper()
	if _, got, err := m.client.ReadMessage(); !websocket.IsCloseError(err, int(status)) {
		m.t.Fatalf("received %.40q, %v, want close %d", got, err, status)
	}
}

func TestRoomsFromHandlers(t *testing.T) {
	s := newRoomServer(t)
	s.Use(json.Middleware())
	s.Bind("/say", func(c *router.Context) { s.check(c.Publish("room", 1)) })
	s.Bind("/whisper", func(c *router.Context) { s.check(c.PublishOthers("room", 2)) })
	s.Bind("/leave", func(c *router.Context) {
		s.check(c.Publish("room", 3))
		c.Leave("room")
		s.check(c.Publish("room", 4))
		s.check(c.Reply(s.Members("room")))
	})
	speaker, listeners := s.member(), []*roomMember{s.member(), s.member()}
	speaker.say(`{"path":"/say"}`)
	speaker.say(`{"path":"/whisper"}`)
	speaker.say(`{"path":"/leave"}`)
	speaker.expect(`{"data":1}`, `{"data":3}`)
	var reply struct{ Data int }
	if err := speaker.client.ReadJSON(&reply); err != nil || reply.Data != 2 {
		t.Errorf("after leaving: %d members, %v", reply.Data, err)
	}
	for _, m := range listeners {
		m.expect(`{"data":1}`, `{"data":2}`, `{"data":3}`, `{"data":4}`)
	}
}

func TestRoomsKeepOrderWithDirectSends(t *testing.T) {
	const steps = 2000
	for _, from := range []string{"handler", "goroutine"} {
		t.Run(from, func(t *testing.T) {
			s := newRoomServer(t)
			members := []*roomMember{s.member(), s.member(), s.member()}
			for _, m := range members {
				s.check(m.Join("second"))
			}
			talk := func() {
				for i := range steps {
					if i%7%3 < 2 {
						s.check(s.Publish([]string{"room", "second"}[i%2], strconv.Itoa(i)))
						continue
					}
					for _, m := range members {
						s.check(m.Send(strconv.Itoa(i)))
					}
				}
			}
			if from == "handler" {
				s.Use(func(*router.Context) { talk() })
				members[0].say("go")
			} else {
				talk()
			}
			for _, m := range members {
				for i := range steps {
					m.expect(strconv.Itoa(i))
				}
			}
		})
	}
}

func TestRoomsDeliverBeforeTheCloseFrame(t *testing.T) {
	s := newRoomServer(t)
	s.Use(func(c *router.Context) {
		s.check(c.Publish("room", "farewell"))
		c.Close()
	})
	closed := s.member()
	closed.say("bye")
	closed.expect("farewell")
	closed.expectClose(router.StatusNormalClosure)

	last := s.member()
	s.check(s.Publish("room", "last orders"))
	var stopping sync.WaitGroup
	stopping.Go(s.shutDown)
	defer stopping.Wait()
	last.expect("last orders")
	last.expectClose(router.StatusGoingAway)
	last.client.Close()
	closed.client.Close()
}

func TestRoomsMembershipEndsWithTheConnection(t *testing.T) {
	s := newRoomServer(t)
	ended := make(chan struct{}, 2)
	s.UseClose(func(c *router.Context) {
		s.check(c.Publish("room", fmt.Sprint(s.Members("room"), " left here")))
		ended <- struct{}{}
	})
	dropped, witness := s.member(), s.member()
	s.check(dropped.Join("private"))
	if rooms := s.Stats().Rooms; rooms != 2 {
		t.Errorf("%d rooms, want 2", rooms)
	}
	dropped.client.Close()
	witness.expect("1 left here")
	witness.client.Close()
	<-ended
	<-ended
	if err := dropped.Join("room"); !errors.Is(err, router.ErrClosed) || s.Stats().Rooms != 0 {
		t.Errorf("Join after the end = %v, with %d rooms", err, s.Stats().Rooms)
	}
	s.shutDown()
	if err := s.Publish("room", "x"); !errors.Is(err, router.ErrClosed) {
		t.Errorf("Publish after Shutdown = %v", err)
	}
}

func TestRoomsCloseASlowMemberAndDelayNobody(t *testing.T) {
	// With this timeout, a publisher that waited for the slow member would hang the test.
	s := newRoomServer(t, router.WithMaxWriteQueue(256<<10), router.WithWriteTimeout(time.Hour))
	slow, healthy := s.member(), []*roomMember{s.member(), s.member()}
	message := func(i int) string { return fmt.Sprint(i, strings.Repeat(".", 32<<10)) }
	sent := 0
	for ; s.Members("room") == 3; sent++ {
		if sent > 10_000 {
			t.Fatal("the slow member is still there")
		}
		s.check(s.Publish("room", message(sent)))
		for _, m := range healthy {
			m.expect(message(sent))
		}
	}
	for i := 0; ; i++ {
		_, got, err := slow.client.ReadMessage()
		if websocket.IsCloseError(err, int(router.StatusPolicyViolation)) && i < sent {
			return
		}
		if err != nil || string(got) != message(i) {
			t.Fatalf("message %d of %d: %.10q, %v, want no gap and then close 1008", i, sent, got, err)
		}
	}
}

func TestRoomsFrameTypesAndCompression(t *testing.T) {
	s := newRoomServer(t, router.WithCompression())
	plain, deflating := s.member(), s.memberWith(websocket.Dialer{EnableCompression: true})
	text := strings.Repeat("squeeze me ", 1000)
	for range 2 {
		s.check(s.Publish("room", text))
		s.check(s.Publish("room", []byte{}))
	}
	for _, m := range []*roomMember{plain, deflating} {
		for i := range 4 {
			wantKind, want := []int{websocket.TextMessage, websocket.BinaryMessage}[i%2], []string{text, ""}[i%2]
			if kind, got, err := m.client.ReadMessage(); err != nil || kind != wantKind || string(got) != want {
				t.Fatalf("message %d: type %d, %.20q, %v", i, kind, got, err)
			}
		}
	}
	s.check(s.Publish("room", text))
	for m, want := range map[*roomMember]byte{plain: 0x81, deflating: 0xc1} {
		var first [1]byte
		if _, err := io.ReadFull(m.client.NetConn(), first[:]); err != nil || first[0] != want {
			t.Errorf("frame starts with %#x, %v, want %#x", first[0], err, want)
		}
	}
}

func TestRoomsLimits(t *testing.T) {
	s := newRoomServer(t)
	m := s.member()
	s.check(m.Join(strings.Repeat("n", 256)))
	if err := m.Join(strings.Repeat("n", 257)); !errors.Is(err, router.ErrRoomName) {
		t.Errorf("Join with a long name = %v", err)
	}
	for i := 2; i < 1024; i++ {
		s.check(m.Join(strconv.Itoa(i)))
	}
	if err := m.Join("one more"); !errors.Is(err, router.ErrTooManyRooms) {
		t.Errorf("Join past the bound = %v", err)
	}
	s.check(s.Publish("1023", "still a member"))
	m.expect("still a member")
}

func ExampleRouter_Publish() {
	ws := router.New(router.WithOrdered())
	defer ws.Shutdown(context.Background()) //nolint:errcheck // without a deadline it cannot fail
	ws.Use(json.Middleware())
	ws.Bind("/rooms/:name/join", func(c *router.Context) {
		if c.Error = c.Join(c.Params().Get("name")); c.Error == nil {
			c.Error = c.Reply("joined")
		}
	})
	server := httptest.NewServer(ws)
	defer server.Close()

	client, _, _ := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(server.URL, "http"), nil)
	defer client.Close()
	_ = client.WriteJSON(json.M{"path": "/rooms/prices/join"})
	_, _, _ = client.ReadMessage()

	// From any goroutine:
	if err := ws.Publish("prices", json.M{"gold": 42}); err != nil {
		fmt.Println(err)
	}

	_, message, _ := client.ReadMessage()
	fmt.Println(string(message), "to", ws.Members("prices"), "member")
	// Output: {"data":{"gold":42}} to 1 member
}

func TestMountedRouterPublishesToItsParentsRoomsOnce(t *testing.T) {
	s, child, grandchild := newRoomServer(t), router.New(), router.New()
	s.Use(json.Middleware())
	child.Use(grandchild)
	s.Use("/a", child)
	s.Use("/b", child)
	m := s.member()
	s.check(grandchild.Publish("room", 1))
	s.check(s.Publish("room", 2))
	m.expect(`{"data":1}`, `{"data":2}`)
	if got := grandchild.Members("room"); got != 1 {
		t.Errorf("the mounted router counts %d members", got)
	}
}

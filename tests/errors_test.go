package tests

// What a client and the log are told when something goes wrong.

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/velaros"
	"github.com/pollmux/pollmux/ctx"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

type signUp struct{ Name string }

func (s *signUp) Validate() error {
	switch s.Name = strings.TrimSpace(s.Name); s.Name {
	case "":
		return &router.Error{Code: "invalid", Message: "check the form", Fields: map[string]string{"name": "is empty"}}
	case "root":
		return errors.New("that name is taken")
	}
	return nil
}

func TestErrorsHaveCodes(t *testing.T) {
	t.Parallel()
	for _, private := range []bool{false, true} {
		var log logBook
		options, secret := []router.Option{log.option()}, "password is hunter2"
		if private {
			options, secret = append(options, router.WithPrivateErrors()), "internal error"
		}
		ws, codes := wstest.NewRouter(t, options...), make(chan string, 1)
		ws.Use(func(c *router.Context) {
			c.Next()
			codes <- c.ErrorCode()
		}, json.Middleware())
		ws.Bind("/wrapped", func(c *router.Context) {
			coded := router.Errorf("not_found", "no item: %w", fs.ErrNotExist)
			if errors.Is(coded, fs.ErrNotExist) {
				c.Error = fmt.Errorf("not for the client: %w", coded)
			}
		})
		ws.Bind("/decode", func(c *router.Context) { c.Error = c.Unmarshal(new(int)) })
		ws.Bind("/sign-up", router.Typed(func(_ *router.Context, in signUp) (signUp, error) { return in, nil }))
		ws.Bind("/plain", func(c *router.Context) { c.Error = errors.New("password is hunter2") })
		c := wstest.Serve(t, wstest.WS, ws).Dial(t)
		for _, row := range [][3]string{
			{`"path":"/wrapped"`, "not_found", `{"error":"no item: file does not exist"}`},
			{`"path":"/decode","data":"x"`, "bad_data", `{"error":`},
			{`"path":"/sign-up","data":{"Name":1}`, "bad_data", `{"error":"invalid data: `},
			{`"path":"/sign-up","data":{"Name":"root"}`, "bad_data", `{"error":"that name is taken"}`},
			{`"path":"/sign-up"`, "invalid", `{"error":"check the form","fields":[{"name":"is empty"}]}`},
			{`"path":"/nowhere"`, "no_route", `{"error":"no route for path /nowhere"}`},
			{`"path":5`, "bad_envelope", `{"error":`},
			{`"path":"/plain"`, "internal", `{"error":"` + secret + `"}`},
		} {
			if logged := log.String(); logged != "" {
				t.Errorf("an answer or a client's mistake was logged: %s", logged)
			}
			c.Send(text(`{"id":1,` + row[0] + `}`))
			if got, code := c.Next().Payload, <-codes; !strings.HasPrefix(got, `{"id":1,"code":"`+row[1]+`","data":`+row[2]) || code != row[1] {
				t.Errorf("%s got %s, and middleware saw %q", row[0], got, code)
			}
		}
		c.Send(text(`{"id":1,"path":"/sign-up","data":{"Name":" Ada "}}`))
		if c.Expect(text(`{"data":{"Name":"Ada"},"id":1}`)); <-codes != "" || !strings.Contains(log.String(), "hunter2") {
			t.Errorf("a success has a code, or the log lacks the fault: %s", log.String())
		}
	}
}

func TestEnvelopeWithoutDataGivesTheZeroValue(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/orders", router.Typed(func(_ *router.Context, in struct{ ID, Path string }) (string, error) { return in.ID + in.Path, nil }))
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text(`{"id":"r:1","path":"/orders"}`), text(`{"id":"r:2","path":"/orders","other":1}`))
	c.Expect(text(`{"data":{"message":""},"id":"r:1"}`), text(`{"data":{"message":"r:2/orders"},"id":"r:2"}`))
}

func TestJSONInAnotherEncodingIsAnError(t *testing.T) {
	t.Parallel()
	c := wstest.Serve(t, wstest.WS, itemsRouter(t)).Dial(t)
	for _, name := range []string{"caf\xe9", "\xd6\xd0\xce\xc4"} { // cp1252 and GBK
		c.Send(binary(`{"id":"1","path":"/items/1","data":{"name":"` + name + `"}}`))
		if got := c.Next().Payload; !strings.Contains(got, "UTF-8") || !strings.HasPrefix(got, `{"id":"1","code":"bad_envelope"`) {
			t.Errorf("got %s", got)
		}
	}
}

func TestSocketForTestsRefusesAForeignSubprotocol(t *testing.T) {
	for offer, refused := range map[string]bool{"chat": true, "chat, velaros-json": false} {
		socket := velaros.NewSocket(http.Header{"Sec-Websocket-Protocol": {offer}}, nil)
		c := velaros.NewContext(socket, &velaros.InboundMessage{Data: []byte(`{}`)}, json.Middleware())
		if c.Next(); (c.Error != nil) != refused {
			t.Errorf("with %q, Error is %v", offer, c.Error)
		}
	}
}

func TestPatternNamesTheRouteAfterNext(t *testing.T) {
	t.Parallel()
	ws, child := wstest.NewRouter(t), router.New()
	ws.Use(json.Middleware(), func(c *router.Context) {
		c.Next()
		_ = c.Send(c.Pattern())
	})
	child.Bind("/users/:id", func(*router.Context) {})
	ws.Bind("/api/**", child)
	ws.Bind("/top/:n", (*router.Context).Next)
	ws.Use("/top", func(*router.Context) {})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for path, want := range map[string]string{"/api/users/7": "/api/users/:id", "/top/1": "/top/:n", "/api/none": "", "/none": ""} {
		c.Send(request(1, path))
		expectEnvelope(t, c, "", struct{ Message string }{want})
	}
}

func TestNamedPush(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.UseOpen(func(c *router.Context) {
		c.Error = errors.Join(c.Join("a"), c.Send(router.Named("/post", 1)), c.Publish("a", router.Named("/post", 2)))
	})
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for data, room := range []string{1: "", 2: `"room":"a"`}[1:] {
		if got := c.Next().Payload; !strings.Contains(got, `"path":"/post"`) || !strings.Contains(got, room) || !strings.Contains(got, fmt.Sprint(`"data":`, data+1)) {
			t.Errorf("got %s", got)
		}
	}
}

func TestFirstMistakesAreLoggedOnce(t *testing.T) {
	t.Parallel()
	next := (*router.Context).Next
	for want, setUp := range map[string]func(*router.Router){
		"no codec": func(ws *router.Router) { ws.Bind("/items", wstest.Echo) },
		"write /:name": func(ws *router.Router) {
			ws.Use(json.Middleware())
			ws.Bind("/items/{id}", wstest.Echo)
		},
		"route=/admin/users": func(ws *router.Router) {
			ws.Use(json.Middleware())
			ws.Bind("/admin/users", wstest.Echo)
			ws.Use("/admin", next)
			ws.Use(next)
		},
		"": func(ws *router.Router) {
			ws.Use(json.Middleware())
			ws.Bind(`/year/:n(\d{4})`, wstest.Echo)
			ws.Use("/admin", next)
			ws.Use(router.New())
		},
	} {
		var log logBook
		ws := wstest.NewRouter(t, log.option())
		setUp(ws)
		c := wstest.Serve(t, wstest.WS, ws).Dial(t)
		c.Send(request(1, "/items"), request(2, "/items"), closing(1000, ""))
		for c.Next().Code() == 0 {
			continue
		}
		if got := log.String(); !strings.Contains(got, want) || strings.Count(got, "\n") != min(len(want), 1) {
			t.Errorf("want one line with %q, or none for none; got %s", want, got)
		}
	}
}

// missingItem is an application's error that knows how to tell a client.
type missingItem struct{}

func (missingItem) Error() string { return "sql: no rows" }

func (missingItem) As(target any) bool {
	answer, ok := target.(**router.Error)
	if ok {
		*answer = router.Errorf("not_found", "no such item")
	}
	return ok
}

func TestErrorMayTurnItselfIntoAnAnswer(t *testing.T) {
	t.Parallel()
	fail := func(*router.Context) error { return fmt.Errorf("looking: %w", missingItem{}) }
	ws := itemsRouter(t)
	ws.Bind("/fail", fail)
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/fail"))
	c.Expect(text(`{"id":1,"code":"not_found","data":{"error":"no such item"}}`))

	ws = wstest.NewRouter(t)
	ws.UseOpen(fail)
	wstest.Serve(t, wstest.WS, ws).Dial(t).ExpectClose(1008)
}

func TestWrappedCodecServesAClientThatOffersItAmongOthers(t *testing.T) {
	t.Parallel()
	ws, codec := wstest.NewRouter(t), json.Middleware()
	ws.Use(func(c *router.Context) { codec(c) })
	ws.Bind("/pass", func(c *router.Context) error { return c.Reply(1) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t, "Sec-WebSocket-Protocol: velaros-msgpack, velaros-json")
	c.Send(request(1, "/pass"))
	c.Expect(text(`{"data":1,"id":1}`))
}

func TestWrappedCodecKeepsAnEarlierError(t *testing.T) {
	t.Parallel()
	ws, decode := wstest.NewRouter(t), json.Middleware()
	ws.Use(func(c *router.Context) {
		c.Error = router.Errorf("forbidden", "sign in first")
		decode(c)
	})
	ws.Bind("/secret", func(c *router.Context) error { return c.Reply("secret") })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	for _, message := range []frame{request(1, "/secret"), text(`{"id":1,"path":5}`)} {
		c.Send(message)
		c.Expect(text(`{"id":1,"code":"forbidden","data":{"error":"sign in first"}}`))
	}
}

func TestFailedSendToAnotherClientIsReported(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := itemsRouter(t, log.option(), router.WithPrivateErrors())
	sockets, s := watchSockets(ws), wstest.Serve(t, wstest.WS, ws)
	s.Dial(t).Drop()
	gone := wstest.Receive(t, "the open hook", sockets)
	wstest.Receive(t, "its close", gone.Done())
	ws.Bind("/whisper", func(*router.Context) error { return gone.Send("hello") })
	c := s.Dial(t)
	c.Send(request(1, "/whisper"))
	c.Expect(text(`{"id":1,"code":"internal","data":{"error":"internal error"}}`))
	wstest.Until(t, "the error is logged", func() bool { return strings.Contains(log.String(), "path=/whisper") })
}

func TestSendToAClientThatLeavesIsNoErrorInTheLog(t *testing.T) {
	for name, handler := range map[string]any{
		"sends": func(c *router.Context) (err error) {
			for err == nil {
				err = c.Send(filler(1000))
			}
			return err
		},
		"stream": stream(func(_ *router.Context, send func(any) error) (err error) {
			for err == nil {
				err = send(filler(1000))
			}
			return err
		}),
	} {
		t.Run(name, func(t *testing.T) {
			wstest.Each(t, wstest.Behaviour, func(t *testing.T, tr transport) {
				var log logBook
				ws := itemsRouter(t, log.option())
				ws.Bind("/wait", handler)
				c := wstest.Serve(t, tr, ws).Dial(t)
				c.Send(request(1, "/wait"))
				untilBlocked(t, ws, 1)
				c.Drop()
				untilConnections(t, ws, 0)
				untilBlocked(t, ws, 0)
				if got := log.String(); strings.Contains(got, "level=ERROR") {
					t.Errorf("the log has %q", got)
				}
			})
		})
	}
}

func TestAnswerOfTheWrongTypeIsTheClientsMistake(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := itemsRouter(t, log.option())
	ws.Bind("/ask", func(c *router.Context) error { return c.RequestInto("sure?", new(bool)) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/ask"))
	c.Send(c.Next()) // the question as its own answer
	if got := c.Next().Payload; !strings.Contains(got, `"code":"bad_data"`) || log.String() != "" {
		t.Errorf("the client got %s, and the log has %q", got, log.String())
	}
}

func TestServersFaultAfterTheReplyIsLogged(t *testing.T) {
	for err, logged := range map[error]bool{
		errors.New("the commit failed"): true, context.DeadlineExceeded: true,
		context.Canceled: false, router.ErrClosed: false, router.Errorf("forbidden", "as the reply said"): false,
	} {
		t.Run(err.Error(), func(t *testing.T) {
			t.Parallel()
			var log logBook
			ws := itemsRouter(t, log.option(), router.WithOrdered())
			ws.Bind("/save", func(c *router.Context) {
				c.Next()
				c.Error = err
			}, func(c *router.Context) error { return c.Reply(1) })
			c := wstest.Serve(t, wstest.WS, ws).Dial(t)
			c.Send(request(1, "/save"), request(2, "/save"))
			c.Expect(text(`{"data":1,"id":1}`), text(`{"data":1,"id":2}`))
			if strings.Contains(log.String(), err.Error()) != logged {
				t.Errorf("the log has %q", log.String())
			}
		})
	}
}

func TestSecondErrorIsNotHiddenByTheAnswerToTheFirst(t *testing.T) {
	t.Parallel()
	ws := itemsRouter(t)
	ws.Bind("/save", func(c *router.Context) {
		c.Next()
		c.Error = errors.New("second")
	}, func(c *router.Context) {
		c.Next()
		c.Error = c.Send(1)
	}, bans)
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(request(1, "/save"))
	c.Expect(text(`{"data":1}`), text(`{"id":1,"code":"internal","data":{"error":"second"}}`))
}

func TestAnswerWithoutAnUnmarshalerIsTheServersMistake(t *testing.T) {
	t.Parallel()
	var log logBook
	ws := wstest.NewRouter(t, log.option())
	ws.Use(func(c *router.Context) {
		c.SetMessageMarshaller(func(m *ctx.OutboundMessage) ([]byte, error) { return []byte(m.ID), nil })
		c.SetMessageID(string(c.Data()))
		c.Next()
	}, func(c *router.Context) error { return c.RequestInto("sure?", new(bool)) })
	c := wstest.Serve(t, wstest.WS, ws).Dial(t)
	c.Send(text("ask"))
	c.Send(c.Next()) // the question's id, as its answer
	c.Next()
	if !strings.Contains(log.String(), "no message unmarshaller") {
		t.Errorf("the log has %q", log.String())
	}
}

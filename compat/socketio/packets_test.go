package socketio_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// The server is the one that Socket.IO's conformance suite asks for, and the bytes are exact.
func TestConformanceServer(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, custom := newRouter(t), newRouter(t)
		for _, r := range []*router.Router{ws, custom} {
			r.UseOpen(func(c *router.Context) {
				var auth any
				c.Error = errors.Join(socketio.Auth(c, &auth), c.Send(router.Named("/auth", auth)))
			})
		}
		arguments := func(c *router.Context) any {
			all := make([]any, 3)
			c.Error = socketio.Args(c, &all[0], &all[1], &all[2])
			return socketio.Many(slices.DeleteFunc(all, func(a any) bool { return a == nil })...)
		}
		ws.Bind("/message", func(c *router.Context) { _ = c.Send(router.Named("/message-back", arguments(c))) })
		ws.Bind("/message-with-ack", func(c *router.Context) { _ = c.Reply(arguments(c)) })
		io := socketio.New(ws)
		io.Namespace("/custom", custom)
		c := eiotest.Dial(t, serve(t, io), mode)

		for _, step := range [][2]string{
			{`40`, `40{"sid":"* 42["auth",{}]`},
			{`41 40{"token":"123"}`, `40{"sid":"* 42["auth",{"token":"123"}]`},
			{`40/custom,`, `40/custom,{"sid":"* 42/custom,["auth",{}]`},
			{`41/custom 40/custom,{"token":"abc"}`, `40/custom,{"sid":"* 42/custom,["auth",{"token":"abc"}]`},
			{`41/custom, 42["message",1,"2",{"3":[true]}]`, `42["message-back",1,"2",{"3":[true]}]`},
			{`42456["message-with-ack",1,"2",{"3":[false]}]`, `43456[1,"2",{"3":[false]}]`},
			{`452-["message",` + first + `,` + second + `] bAQID bBAUG`, `452-["message-back",` + first + `,` + second + `] bAQID bBAUG`},
			{`452-789["message-with-ack",` + second + `,` + first + `] bAQID bBAUG`, `462-789[` + first + `,` + second + `] bBAUG bAQID`},
			{`41/, 40/, 42/,0["message-with-ack"]`, `40{"sid":"* 42["auth",{}] 430[]`},
			{`40/custom 451-/custom,9["echo",` + first + `] 3 bCg==`, `40/custom,{"sid":"* 42/custom,["auth",{}] 461-/custom,9[` + first + `] bCg==`},
			{`421["echo",` + first + `]`, `431[` + first + `]`},
			{`41{broken 40{broken`, `40{"sid":"* 42["auth",{}]`},
		} {
			c.Send(strings.Fields(step[0])...)
			c.Expect(strings.Fields(step[1])...)
		}
		c.Send("40/random")
		c.Expect(`44/random,{"message":"Invalid namespace"}`)
		checkAlive(t, c)
	})
}

func TestFaultsEndTheWholeSession(t *testing.T) {
	nested := strings.Repeat("[", 100) + first + strings.Repeat("]", 100)
	faults := []string{
		`4`, `4abc`, `47`, `42`, `42{}`, `42[]`, `42abc["x"]`, `42["x"`, `42["x"]y`, `42[null]`, `42[{}]`, `431`, `431{}`,
		`41{}`, `40/admin,null`, `40/admin,[]`, `40/admin,"x"`, `44{"message":"x"}`,
		`42["connect"]`, `42["connect_error"]`, `42["disconn\u0065ct"]`, `42["disconnecting"]`, `42["newListener"]`, `42["removeListener"]`,
		`45["x"]`, `450-["x"]`, `45-["x"]`, `45a-["x"]`, `4511-["x"]`, `4518446744073709551617-["x"]`, `42123456789012345678901["x"]`,
		`42["x"` + strings.Repeat(",1", 100) + `]`, `431[1` + strings.Repeat(",1", 100) + `]`,
		`451-["x",` + nested + `]`, `42["x",` + strings.Repeat("[", 10_000) + strings.Repeat("]", 10_000) + `]`,
		`451-["x",` + second + `] bAQ==`, `451-["x",{"_placeholder":true,"num":"0"}] bAQ==`, `451-["x",{"num":0.5,"_placeholder":true}] bAQ==`,
		`451-["x",{"_placeholder":true}] bAQ==`, `451-["x",` + first + `,` + first + `] bAQ==`,
		`451-["x",` + first + `] 42["x"]`, `bAQ==`,
		`40`, `42/admin,["x"]`, `41/admin,`, `43/nowhere,1[]`, `41 42["x"]`,
	}
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws := newRouter(t)
		io := socketio.New(ws)
		io.Namespace("/admin", newRouter(t))
		url := serve(t, io)
		for _, packets := range faults {
			t.Run(fmt.Sprintf("%.40s", packets), func(t *testing.T) {
				c := join(t, url, mode)
				c.Send(strings.Fields(packets)...)
				c.Expect(eiotest.Ended)
			})
		}
		wstest.Until(t, "every socket has closed", func() bool { return ws.Stats().Connections == 0 })
	})
}

func TestPacketsAtTheLimitsPass(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		c := join(t, serve(t, socketio.New(newRouter(t))), mode)
		c.Send(`421["echo"` + strings.Repeat(",1", 99) + `]`)
		c.Expect(`431[1]`)
		nested := strings.Repeat("[", 98) + first + strings.Repeat("]", 98)
		c.Send(`451-2["echo",`+nested+`]`, "bAQ==")
		c.Expect(`461-2[`+nested+`]`, "bAQ==")
		var places, attachments []string
		for i := range 10 {
			places, attachments = append(places, fmt.Sprintf(`{"_placeholder":true,"num":%d}`, i)), append(attachments, fmt.Sprintf("bAAA%d", i))
		}
		c.Send(append([]string{`4510-3["echo",[` + strings.Join(places, ",") + `]]`}, attachments...)...)
		c.Expect(append([]string{`4610-3[[` + strings.Join(places, ",") + `]]`}, attachments...)...)
	})
}

func TestNamesAreFree(t *testing.T) {
	t.Parallel()
	ws := newRouter(t)
	ws.Use(func(c *router.Context) { _ = c.Reply(c.Path()) })
	c := join(t, serve(t, socketio.New(ws)), eiotest.WebSocket)
	for name, path := range map[string]string{`"chat message"`: "/chat message", `"a:b/c"`: "/a:b/c", `"/a"`: "/a", `""`: "/", `-7`: "/-7", ` "\u00e9" `: "/é"} {
		c.Send(`421[` + name + `]`)
		c.Expect(`431["` + path + `"]`)
	}
}

func TestAcksPairUpInEachDirection(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, second := newRouter(t), make(chan error, 1)
		ws.Bind("/ask", func(c *router.Context) {
			var answer string
			c.Detach()
			c.Error = errors.Join(c.RequestIntoWithTimeout(router.Named("/confirm", "sure?"), &answer, time.Minute), c.Reply(answer))
		})
		ws.Bind("/twice", func(c *router.Context) { c.Error = c.Reply(1); second <- c.Reply(2) })
		c := join(t, serve(t, socketio.New(ws)), mode)
		c.Send(`421["ask"]`)
		earlier := expectRequest(t, c, `["confirm","sure?"]`)
		c.Send(`42` + earlier + `["ask"]`)
		later := expectRequest(t, c, `["confirm","sure?"]`)
		c.Send(`432147483648["unknown"]`, `43["no id"]`, `43`+later+`["later"]`, `43`+later+`["again"]`)
		c.Expect(`43` + earlier + `["later"]`)
		c.Send(`43` + earlier + `["earlier"]`)
		c.Expect(`431["earlier"]`)

		c.Send(`42["no handler"]`, `42["echo",1]`, `425["twice"]`)
		if c.Expect(`435[1]`); <-second == nil {
			t.Error("a second Reply did not fail")
		}
		checkAlive(t, c)
	})
}

// The JavaScript client sends an ack whenever its callback is called, also after a reconnect.
func TestLateAckAnswersNoQuestionOfALaterSocket(t *testing.T) {
	t.Parallel()
	ws := newRouter(t)
	ws.Bind("/ask", router.Typed(func(c *router.Context, question string) (answer string, err error) {
		err = c.RequestIntoWithTimeout(question, &answer, time.Minute)
		return answer, err
	}))
	url := serve(t, socketio.New(ws))
	c := join(t, url, eiotest.WebSocket)
	for _, comeBack := range []func(){
		func() { c.Close(); c = join(t, url, eiotest.WebSocket) },
		func() { c.Send("41", "40"); c.Expect("40*") },
	} {
		c.Send(`42["ask","save?"]`)
		save := expectRequest(t, c, `["message","save?"]`)
		comeBack()
		c.Send(`421["ask","delete?"]`)
		remove := expectRequest(t, c, `["message","delete?"]`)
		c.Send(`43`+save+`["yes"]`, `43`+remove+`["no"]`)
		c.Expect(`431["no"]`)
	}
}

func TestNamespacesComeAndGo(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		ws, admin := newRouter(t), newRouter(t)
		closed := closes(admin)
		admin.UseOpen(func(c *router.Context) {
			var auth struct{ Token string }
			switch c.Error = socketio.Auth(c, &auth); auth.Token {
			case "bad":
				c.Error = router.Errorf("forbidden", "not allowed")
			case "close":
				c.CloseWithStatus(4000, "go away")
			case "late":
				_ = c.Send("hello")
				c.Error = errors.New("too late")
			}
		})
		admin.Bind("/bye", func(c *router.Context) { _ = c.Send("bye"); c.Close() })
		io := socketio.New(ws)
		io.Namespace("/admin", admin)
		c := eiotest.Dial(t, serve(t, io), mode)

		c.Send(`40/admin,{"token":"bad"}`)
		c.Expect(`44/admin,{"message":"not allowed","data":{"code":"forbidden"}}`)
		checkClose(t, closed, 1008)
		c.Send(`40/admin,{"token":"close"}`)
		c.Expect(`44/admin,{"message":"go away"}`)
		checkClose(t, closed, 4000)
		c.Send(`40/admin,{"token":"late"}`)
		c.Expect(`40/admin,{"sid":"*`, `42/admin,["message","hello"]`, `41/admin,`)
		checkClose(t, closed, 1011)

		c.Send(`40/admin,`, `42/admin,["bye"]`)
		if welcome := c.Next(); !strings.HasPrefix(welcome, `40/admin,{"sid":"`) || strings.Contains(welcome, c.ID) {
			t.Fatalf("got %s in the session %s", welcome, c.ID)
		}
		c.Expect(`42/admin,["message","bye"]`, `41/admin,`)
		checkClose(t, closed, 1000)

		// These cross the server's DISCONNECT.
		c.Send(`42/admin,1["echo",1]`, `451-/admin,["echo",`+first+`]`, "bAQ==", `41/admin,`, `40`)
		c.Expect(`40{"sid":"*`)
		checkAlive(t, c)
	})
}

func TestConnectTimeout(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		url := serve(t, socketio.New(newRouter(t), socketio.WithConnectTimeout(time.Second)))
		left := join(t, url, mode)
		left.Send("41")
		begin := time.Now()
		refused := eiotest.Dial(t, url, mode)
		refused.Send("40/nowhere")
		if refused.Expect("44*", eiotest.Ended); time.Since(begin) < time.Second {
			t.Errorf("ended after %v", time.Since(begin))
		}
		left.Send("40")
		left.Expect("40*")
	})
}

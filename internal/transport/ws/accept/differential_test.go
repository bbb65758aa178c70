package accept_test

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gorilla/websocket"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// Each pair is text of a valid upgrade request, and what replaces it.
var alterations = [][2]string{
	{"GET /", "POST /"}, {"GET /", "HEAD /"}, {"GET /", "get /"}, {"GET /", "\r\nGET /"}, {"GET /", "GET http://other/"},
	{"GET /", "GET //"}, {"GET /", "GET /%zz"}, {"GET /", "GET /a%2Fb;c"}, {"GET /", "GET /a b"},
	{"HTTP/1.1", "HTTP/1.0"}, {"HTTP/1.1", "HTTP/1.7"}, {"HTTP/1.1", "HTTP/2.0"}, {"HTTP/1.1", "HTTP/0.9"},
	{"Host: localhost\r\n", ""}, {"localhost", ""}, {"localhost", "a b"}, {"localhost", "a/b"}, {"localhost", "a@b"},
	{"localhost", "bücher"}, {"localhost", "[::1]:80"}, {"localhost", "a~b"}, {"localhost", "a\r\nHost: b"}, {"Host:", "host:"},
	{"Connection: Upgrade", "Connection: keep-alive, Upgrade"}, {"Connection: Upgrade", "Connection: close, Upgrade"},
	{"Upgrade: websocket", "Upgrade: h2c"}, {"Upgrade: websocket\r\n", ""}, {"Version: 13", "Version: 8"}, {"\r\nUpgrade", "\nUpgrade"},
	extra("Origin: https://example.com"), extra("Pragma: no-cache"), extra("A : b"), extra("A\x80: b"), extra(": b"), extra("no colon"),
	extra("A: \x01"), extra("A: \x7f"), extra("A: \x00"), extra("A: b\rc"), extra("A: \xff\tb"), extra("A: b\r\n folded"),
	extra("A: b\r\n \x01"), extra("a: 1\r\nA: 2"), extra("A|B: c"), extra("Expect: 100-continue"), extra("Expect: more"),
	extra("Content-Length: 0"), extra("Content-Length: x"), extra("Content-Length: 0\r\nContent-Length: 1"),
	extra("Transfer-Encoding: gzip"), extra("Trailer: A"), cookie(3000), cookie(3930), cookie(4000), cookie(5000),
	extra(strings.Repeat("A: b\r\n", 500) + "A: b"),
}

func extra(line string) [2]string { return [2]string{"\r\n\r\n", "\r\n" + line + "\r\n\r\n"} }
func cookie(size int) [2]string   { return extra("Cookie: " + strings.Repeat("c", size)) }

type baseKey struct{}

var configurations = []func(*trial, *http.Server){
	func(_ *trial, s *http.Server) { s.MaxHeaderBytes = 1 },
	func(_ *trial, s *http.Server) { s.ReadHeaderTimeout = time.Minute },
	func(_ *trial, s *http.Server) { s.ReadTimeout, s.WriteTimeout = time.Minute, time.Minute },
	func(_ *trial, s *http.Server) { s.SetKeepAlivesEnabled(false) },
	func(_ *trial, s *http.Server) { s.DisableGeneralOptionsHandler = true },
	func(_ *trial, s *http.Server) {
		s.Protocols = new(http.Protocols)
		s.Protocols.SetHTTP1(true)
		s.Protocols.SetUnencryptedHTTP2(true)
	},
	func(tr *trial, s *http.Server) {
		s.BaseContext = func(l net.Listener) context.Context {
			tr.note("BaseContext", l == tr.listener)
			return context.WithValue(context.Background(), baseKey{}, "base")
		}
	},
	func(tr *trial, s *http.Server) {
		s.ConnContext = func(ctx context.Context, c net.Conn) context.Context {
			tr.note("ConnContext", fmt.Sprintf("%T", c))
			return context.WithValue(ctx, baseKey{}, "conn")
		}
	},
	func(tr *trial, s *http.Server) {
		s.ConnState = func(c net.Conn, state http.ConnState) {
			if state != http.StateClosed { // which may come after the story's end
				tr.note("ConnState", fmt.Sprintf("%T", c), state)
			}
		}
	},
}

// call is a handler's turn in a story.
type call struct {
	*trial
	w          http.ResponseWriter
	r          *http.Request
	ws         *router.Router
	early      string
	upgraded   bool
	panicsLate bool // after the client has had its answer
}

func (c *call) saw(values ...any) { c.note("handler", values...) }

func (c *call) control() *http.ResponseController { return http.NewResponseController(c.w) }

// unwrapper and hijackWrapper are the two ways in which middleware wraps a writer.
type (
	unwrapper     struct{ http.ResponseWriter }
	hijackWrapper struct {
		http.ResponseWriter
		call *call
	}
)

func (u unwrapper) Unwrap() http.ResponseWriter { return u.ResponseWriter }

func (h hijackWrapper) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(h.ResponseWriter).Hijack()
	h.call.saw(fmt.Sprintf("%T", conn), err)
	return conn, buffers, err
}

// quietSteps send nothing, so any ending may follow them.
var quietSteps = []func(*call){
	func(c *call) { c.w.Header().Set("Set-Cookie", "a=1") },
	func(c *call) { c.w.Header().Del("Set-Cookie") },
	func(c *call) { c.w.Header().Set("Connection", "close") },
	func(c *call) { c.w.Header().Set("Trailer", "Set-Cookie") },
	func(c *call) { c.w.Header().Set("Content-Length", "5") },
	func(c *call) { c.w.Header()["Date"] = nil },
	func(c *call) { c.w = unwrapper{c.w} },
	func(c *call) { c.w = hijackWrapper{c.w, c} },
	func(c *call) { c.saw(io.ReadAll(c.r.Body)) },
	func(c *call) { c.saw(c.r.Context().Err()) },
	func(c *call) { c.saw(c.control().SetWriteDeadline(time.Now().Add(time.Minute))) },
	func(c *call) { c.saw(c.control().SetReadDeadline(time.Time{}), c.control().EnableFullDuplex()) },
	func(c *call) { // a query
		ctx, cancel := context.WithTimeout(c.r.Context(), 15*time.Millisecond)
		defer cancel()
		<-ctx.Done()
		c.saw(ctx.Err())
	},
}

var answeringSteps = []func(*call){
	func(c *call) { http.Error(c.w, "who are you?", http.StatusUnauthorized) },
	func(c *call) { http.Redirect(c.w, c.r, "/login", http.StatusFound) },
	func(c *call) { c.w.WriteHeader(http.StatusEarlyHints) },
	func(c *call) { c.w.WriteHeader(http.StatusNoContent) },
	func(c *call) { c.w.WriteHeader(http.StatusSwitchingProtocols) },
	func(c *call) { c.w.WriteHeader(7) },
	func(c *call) { c.saw(c.w.Write(nil)) },
	func(c *call) { c.saw(io.WriteString(c.w, "<html>")) },
	func(c *call) { c.saw(c.w.Write(make([]byte, 5000))) },
	func(c *call) { c.saw(io.Copy(c.w, io.LimitReader(strings.NewReader("hello"), 5))) },
	func(c *call) { c.saw(io.Copy(c.w, io.LimitReader(nil, 0))) },
	func(c *call) { c.saw(c.control().Flush()) },
	func(c *call) { c.w.Header().Set(http.TrailerPrefix+"Late", "yes") },
	func(*call) { panic("a fault in the handler") },
	func(*call) { panic(http.ErrAbortHandler) },
	func(*call) { runtime.Goexit() },
}

var upgrades = []func(*call){
	upgradeByRouter, upgradeByRouter, upgradeByGorilla, hijackByHand,
	func(c *call) {
		if upgradeByRouter(c); c.upgraded {
			c.w.WriteHeader(http.StatusOK)
			c.saw(c.w.Write([]byte("too late")))
			c.saw(c.control().Hijack())
			c.panicsLate = true
			panic("a fault after the upgrade")
		}
	},
}

func upgradeByRouter(c *call) {
	err := c.ws.Upgrade(c.w, c.r)
	if c.saw(err); err != nil {
		err.(http.Handler).ServeHTTP(c.w, c.r)
	}
	c.upgraded = err == nil
}

func upgradeByGorilla(c *call) {
	conn, err := new(websocket.Upgrader).Upgrade(c.w, c.r, nil)
	if c.saw(err); err != nil {
		return
	}
	c.upgraded = true
	c.saw(fmt.Sprintf("%T", conn.NetConn()))
	go func() {
		defer conn.Close()
		for {
			kind, message, err := conn.ReadMessage()
			if err != nil || conn.WriteMessage(kind, message) != nil {
				return
			}
		}
	}()
}

func hijackByHand(c *call) {
	conn, buffers, err := c.control().Hijack()
	if c.saw(fmt.Sprintf("%T", conn), err); err != nil {
		return
	}
	defer conn.Close()
	c.saw(buffers.Reader.Size(), buffers.Writer.Size(), buffers.Reader.Buffered() > 0 || len(c.early) > 100)
	_, err = io.CopyN(buffers, buffers, int64(len(c.early)))
	c.saw(err, buffers.Flush(), c.r.Context().Err())
}

func pick[T any](random *rand.Rand, from []T, count int) (picked []T) {
	for range count {
		picked = append(picked, from[random.IntN(len(from))])
	}
	return picked
}

// story is one connection to a new server.
type story struct {
	configurations []func(*trial, *http.Server)
	request, early string
	split          int  // bytes of request that arrive before the rest, or 0
	afterPlain     bool // another connection comes first, which changes how this one is accepted
	steps          []func(*call)
}

func drawStory(seed int) story {
	random := rand.New(rand.NewPCG(uint64(seed), 0))
	s := story{request: wstest.Request("/path?query"), configurations: pick(random, configurations, random.IntN(5)/2)}
	for _, pair := range pick(random, alterations, random.IntN(5)/2) {
		s.request = strings.Replace(s.request, pair[0], pair[1], 1)
	}
	if size := []int{0, 0, 0, 5, 6000}[random.IntN(5)]; size > 0 {
		s.early = string(wstest.Bytes(wstest.Text(strings.Repeat("e", size))))
	}
	if random.IntN(8) == 0 {
		s.split = random.IntN(len(s.request))
	}
	s.afterPlain = len(s.configurations) == 0 && random.IntN(2) == 0
	s.steps = pick(random, quietSteps, random.IntN(3))
	if random.IntN(2) == 0 {
		s.steps = append(s.steps, pick(random, upgrades, 1)...)
	} else {
		s.steps = append(s.steps, pick(random, answeringSteps, random.IntN(4))...)
		s.steps = append(s.steps, pick(random, quietSteps, random.IntN(2))...)
	}
	return s
}

func describe(tr *trial, w http.ResponseWriter, r *http.Request) {
	ctx := r.Context()
	_, hasDeadline := ctx.Deadline()
	_, notifies := w.(interface{ CloseNotify() <-chan bool })
	local, _ := ctx.Value(http.LocalAddrContextKey).(*net.TCPAddr)
	tr.note("handler", r.Method, r.URL, r.RequestURI, r.Proto, r.Host, r.Header, r.Body == http.NoBody, r.ContentLength,
		r.TransferEncoding, r.Close, r.Trailer, r.TLS, r.Pattern, w.Header(), notifies, hasDeadline,
		ctx.Value(baseKey{}), ctx.Value(http.ServerContextKey) == tr.HTTP, local.String() == tr.Addr)
}

func (s story) play(tr *trial, listen listenFunc) {
	ws := wstest.NewRouter(tr.t, router.WithWorkers(1), router.WithOrdered())
	ws.Use(wstest.Echo)
	handled := make(chan *call, 1)
	var entered atomic.Bool
	srv := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if describe(tr, w, r); r.URL.Path == "/next" {
			return
		}
		entered.Store(true)
		c := &call{trial: tr, w: w, r: r, ws: ws, early: s.early}
		defer func() { handled <- c }()
		for _, step := range s.steps {
			step(c)
		}
	})}
	for _, configure := range s.configurations {
		configure(tr, srv)
	}
	tr.listen(listen, srv)

	if s.afterPlain {
		plain := tr.Connect(tr.t)
		plain.SendBytes([]byte("\r\n\r\n"))
		_ = plain.HalfClose()
	}
	client := tr.Connect(tr.t)
	if s.split > 0 {
		client.SendBytes([]byte(s.request[:s.split]))
		tr.serve()
		time.Sleep(2 * time.Millisecond) // not needed to pass: it makes the split likely to be seen
	}
	_ = client.Write([]byte(s.request[s.split:] + s.early)) // it may have been refused already
	if s.split == 0 {
		tr.serve()
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		tr.readToEnd(client)
	}()
	var c *call
	select {
	case c = <-handled:
	case <-ended:
	}
	if c != nil {
		next := "GET /next HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"
		if c.upgraded {
			next = string(wstest.Bytes(wstest.Text("hello"), wstest.Close(1000, "")))
		}
		_ = client.Write([]byte(next)) // the server may have closed
		<-ended
	}
	client.Drop()
	if c == nil && entered.Load() {
		c = wstest.Receive(tr.t, "the handler to return", handled)
	}
	if c != nil && c.panicsLate {
		wstest.Until(tr.t, "the panic is logged", func() bool { return strings.Contains(tr.record(), "panic serving") })
	}
	wstest.Shutdown(tr.t, ws)
	_ = srv.Close()
	tr.note("Serve", wstest.Receive(tr.t, "Serve to return", tr.served))
}

var seeds = flag.Int("seeds", 1200, "how many stories TestSameAsNetHTTP draws")

func TestSameAsNetHTTP(t *testing.T) {
	t.Parallel()
	const lanes = 8
	var fastStories atomic.Int32
	var running sync.WaitGroup
	for lane := range lanes {
		running.Go(func() {
			for seed := lane; seed < *seeds && !t.Failed(); seed += lanes {
				t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
					if _, fast := compare(t, drawStory(seed).play); fast {
						fastStories.Add(1)
					}
				})
			}
		})
	}
	running.Wait()
	if fast := int(fastStories.Load()); hasFastPath && fast < *seeds/4 || !hasFastPath && fast > 0 {
		t.Errorf("%d of %d stories took the fast path", fast, *seeds)
	}
}

func TestEveryAlterationOfTheRequest(t *testing.T) {
	t.Parallel()
	for _, pair := range alterations {
		t.Run(fmt.Sprintf("%.40q", pair[1]), func(t *testing.T) {
			compare(t, story{request: strings.Replace(wstest.Request("/"), pair[0], pair[1], 1), steps: upgrades[:1]}.play)
		})
	}
}

func TestRequestSplitAtAnyByte(t *testing.T) {
	t.Parallel()
	s := story{request: wstest.Request("/"), early: string(wstest.Bytes(wstest.Text("early"))), steps: upgrades[:1]}
	for s.split = range len(s.request) {
		if record, _ := compare(t, s.play); !strings.Contains(record, " 101 ") || !strings.Contains(record, "early") {
			t.Fatalf("split at %d:\n%s", s.split, record)
		}
	}
}

package client_test

import (
	"bytes"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/pollmux/pollmux/router"
)

// serveBehind starts a server with the HTTP transport, whose requests pass through front.
func (s *stage) serveBehind(front func(w http.ResponseWriter, r *http.Request, ws *router.Router)) *router.Router {
	ws := newRouter(router.WithHTTPTransport(), router.WithOrdered())
	s.serveHandler(ws, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { front(w, r, ws) }))
	return ws
}

func stripUpgrade(w http.ResponseWriter, r *http.Request, ws *router.Router) {
	r.Header.Del("Upgrade")
	ws.ServeHTTP(w, r)
}

func (u *user) expectTransport(name string) {
	u.Helper()
	u.call(command{Op: "transport"}).expect(name)
}

func TestFallback(t *testing.T) {
	t.Parallel()
	playWithBothClients(t, fallbackScenarios)
}

var fallbackScenarios = []scenario{
	{"a stripped Upgrade leads to HTTP, and the next connection tries a WebSocket again", func(s *stage) {
		var mended atomic.Bool
		s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			switch {
			case !mended.Load():
				stripUpgrade(w, r, ws)
			case r.FormValue("pollmux") == "open": // on a busy machine it could win the race
				w.WriteHeader(http.StatusNotFound)
			default:
				ws.ServeHTTP(w, r)
			}
		})
		u := s.connect(settings{})
		u.expectTransport("http")
		mended.Store(true)
		u.send("/close", 4000)
		u.link.expect("close 4000", "open")
		u.expectTransport("websocket")
	}},
	{"a WebSocket that hangs leads to HTTP, and is given up", func(s *stage) {
		givenUp := make(chan struct{})
		s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			if r.Method == http.MethodPost {
				ws.ServeHTTP(w, r)
				return
			}
			<-r.Context().Done()
			close(givenUp)
		})
		s.connect(settings{}).expectTransport("http")
		s.await("the WebSocket is given up", givenUp)
	}},
	{"a slow WebSocket still opens on a server without the HTTP transport", func(s *stage) {
		ws, refused := newRouter(), make(chan struct{})
		s.serveHandler(ws, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == http.MethodPost {
				defer close(refused)
			} else {
				<-refused
			}
			ws.ServeHTTP(w, r)
		}))
		s.connect(settings{}).expectTransport("websocket")
	}},
	{"a token that serves once reaches HTTP in the end", func(s *stage) {
		var spent atomic.Bool // a token is fresh for the first request of an attempt, which makes two
		s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			switch {
			case ws.ServeSession(w, r):
			case spent.Swap(!spent.Load()):
				w.WriteHeader(http.StatusUnauthorized)
			default:
				stripUpgrade(w, r, ws)
			}
		})
		u := s.connect(settings{Refusals: 2})
		u.expectTransport("http")
		u.sync()
	}},
	{"lost, cut and foreign answers lose and double nothing", func(s *stage) {
		var (
			mu     sync.Mutex
			random = rand.New(rand.NewPCG(1, 2))
			harmed = map[string]bool{} // the last request with this first line was
		)
		s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			body, _ := io.ReadAll(r.Body)
			r.Body = io.NopCloser(bytes.NewReader(body))
			head, _, _ := bytes.Cut(body, []byte("\n"))
			mu.Lock()
			fault := random.IntN(6)
			if len(body) == 0 || harmed[string(head)] {
				fault = -1
			}
			harmed[string(head)] = true
			mu.Unlock()

			whole := httptest.NewRecorder()
			switch fault {
			case 0:
				fmt.Fprint(w, "<html>\nSign in to this network\n")
			case 1:
				ws.ServeHTTP(whole, r)
				panic(http.ErrAbortHandler)
			case 2:
				ws.ServeHTTP(whole, r)
				w.WriteHeader(http.StatusBadGateway)
			case 3:
				ws.ServeHTTP(whole, r)
				_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()*2/3])
			default:
				stripUpgrade(w, r, ws)
			}
		})
		u := s.connect(settings{})
		for round := range 30 {
			for n := range 5 {
				u.send("/echo", round*5+n)
			}
			for n := range 5 {
				u.messages.expect(fmt.Sprint(round*5 + n))
			}
		}
		u.sync()
		u.link.expectNoMore()
	}},
	{"a send that hangs is made again while the polls go on", func(s *stage) {
		var hung atomic.Bool
		s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			body, _ := io.ReadAll(r.Body)
			if r.Body = io.NopCloser(bytes.NewReader(body)); bytes.Contains(body, []byte("sync")) && !hung.Swap(true) {
				<-r.Context().Done()
				return
			}
			stripUpgrade(w, r, ws)
		})
		u := s.connect(settings{})
		u.sync()
		u.link.expectNoMore()
	}},
	{"answers that stay lost end the connection", func(s *stage) {
		var losing atomic.Bool
		ws := s.serveBehind(func(w http.ResponseWriter, r *http.Request, ws *router.Router) {
			whole := httptest.NewRecorder()
			if stripUpgrade(whole, r, ws); losing.Load() {
				panic(http.ErrAbortHandler)
			}
			w.WriteHeader(whole.Code)
			_, _ = whole.Body.WriteTo(w)
		})
		u := s.connect(settings{})
		u.request("/join", "a").expect("reply null")
		losing.Store(true)
		s.must(ws.Publish("a", 1))
		u.link.expect("close 1006")
	}},
	{"a shutdown reaches the client with its code", func(s *stage) {
		ws := s.serveBehind(stripUpgrade)
		u := s.connect(settings{})
		s.must(ws.Shutdown(s.Context()))
		u.link.expect("close 1001")
	}},
}

package accept_test

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// compareFast is compare for a story that must take the fast path, and whose
// record must have the wanted texts.
func compareFast(t *testing.T, story func(*trial, listenFunc), wanted ...string) {
	t.Helper()
	t.Parallel()
	record, fast := compare(t, story)
	if fast != hasFastPath {
		t.Errorf("fast path taken: %v", fast)
	}
	for _, text := range wanted {
		if !strings.Contains(record, text) {
			t.Errorf("%q is not in:\n%s", text, record)
		}
	}
}

// hold serves one upgrade request, and returns when its handler is blocked. After
// release, or the end of the test, the handler goes on with then.
func (tr *trial) hold(listen listenFunc, srv *http.Server, then http.HandlerFunc) (c *wstest.Client, release func()) {
	entered := make(chan struct{})
	released, release := context.WithCancel(tr.t.Context())
	srv.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		close(entered)
		<-released.Done()
		then(w, r)
	})
	tr.listen(listen, srv)
	c = tr.ask(wstest.Request("/"))
	wstest.Receive(tr.t, "the handler", entered)
	return c, release
}

func (tr *trial) shutdown(limit time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	tr.note("Shutdown", tr.HTTP.Shutdown(ctx))
}

func unauthorized(w http.ResponseWriter, _ *http.Request) {
	http.Error(w, "who are you?", http.StatusUnauthorized)
}

func TestShutdownWaitsForARefusal(t *testing.T) {
	// Shutdown gives up on a connection that has been new for five seconds.
	for name, wait := range map[string]time.Duration{"briefly": 50 * time.Millisecond, "long": 7 * time.Second} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && wait > time.Second {
				t.Skip("takes seconds")
			}
			t.Parallel()
			tr := newTrial(t)
			srv := &http.Server{Protocols: new(http.Protocols)}
			srv.Protocols.SetHTTP1(true)
			srv.Protocols.SetUnencryptedHTTP2(true)
			c, release := tr.hold(router.Listen, srv, unauthorized)
			tr.shutdown(wait)
			release()
			if tr.readToEnd(c); !strings.Contains(tr.record(), "who are you?") || !strings.Contains(tr.record(), "deadline exceeded") {
				t.Error(tr.record())
			}
		})
	}
}

func TestShutdownWithARunningHandler(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		c, release := tr.hold(listen, new(http.Server), unauthorized)
		tr.shutdown(20 * time.Millisecond)
		tr.note("Serve", <-tr.served)
		_, err := net.Dial("tcp", tr.Addr)
		tr.note("dial", err != nil)
		release()
		tr.shutdown(wstest.Patience)
		tr.readToEnd(c)
	}, "deadline exceeded", "Connection: close", "who are you?", `Shutdown: "<nil>`)
}

func TestShutdownIgnoresUpgradedConnections(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		ws := wstest.NewRouter(t)
		ws.Use(wstest.Echo)
		c, release := tr.hold(listen, new(http.Server), func(w http.ResponseWriter, r *http.Request) {
			ws.ServeHTTP(w, r)
			<-t.Context().Done()
		})
		tr.shutdown(time.Millisecond)
		release()
		tr.shutdown(wstest.Patience)
		response, err := c.ReadResponse()
		tr.note("client", response.Status, err, tr.HTTP.Close())
		c.Echo("still here")
		c.Drop()
	}, "101", `Shutdown: "<nil>`)
}

func TestWaysToEndAnIdleConnection(t *testing.T) {
	for name, end := range map[string]func(*trial){
		"Shutdown":             func(tr *trial) { tr.shutdown(wstest.Patience) },
		"Close":                func(tr *trial) { _ = tr.HTTP.Close() },
		"SetKeepAlivesEnabled": func(tr *trial) { tr.HTTP.SetKeepAlivesEnabled(false) },
		"IdleTimeout":          func(*trial) {},
		"listener, then Shutdown": func(tr *trial) {
			tr.note("Serve", tr.listener.Close(), <-tr.served)
			tr.shutdown(wstest.Patience)
		},
	} {
		t.Run(name, func(t *testing.T) {
			compareFast(t, func(tr *trial, listen listenFunc) {
				srv := new(http.Server)
				if name == "IdleTimeout" {
					srv.IdleTimeout = 50 * time.Millisecond
				}
				c, release := tr.hold(listen, srv, unauthorized)
				release()
				response, err := c.ReadResponse()
				tr.note("client", response.Status, response.Close, err)
				end(tr)
				tr.readToEnd(c)
			}, "401 Unauthorized false")
		})
	}
}

func TestKeepAlivesDisabledWhileAHandlerRuns(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		c, release := tr.hold(listen, new(http.Server), unauthorized)
		tr.HTTP.SetKeepAlivesEnabled(false)
		release()
		tr.readToEnd(c)
	}, "Connection: close")
}

func TestKeepAlivesComeBackOn(t *testing.T) {
	// net/http has the connection before the handler answers, or gets it only then.
	for name, lendEarly := range map[string]bool{"lent early": true, "lent late": false} {
		t.Run(name, func(t *testing.T) {
			compareFast(t, func(tr *trial, listen listenFunc) {
				srv := new(http.Server)
				srv.SetKeepAlivesEnabled(false)
				c, release := tr.hold(listen, srv, func(w http.ResponseWriter, r *http.Request) {
					if lendEarly {
						_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
					}
					srv.SetKeepAlivesEnabled(true)
					srv.SetKeepAlivesEnabled(false)
					srv.SetKeepAlivesEnabled(true)
					unauthorized(w, r)
				})
				release()
				response, err := c.ReadResponse()
				tr.note("client", response.Status, response.Close, err)
				srv.SetKeepAlivesEnabled(false)
				tr.readToEnd(c)
			}, "401 Unauthorized false")
		})
	}
}

func TestWaysToEndARequestsContext(t *testing.T) {
	for name, end := range map[string]func(*trial, *wstest.Client, context.CancelFunc){
		"client leaves":      func(_ *trial, c *wstest.Client, _ context.CancelFunc) { c.Drop() },
		"client resets":      func(_ *trial, c *wstest.Client, _ context.CancelFunc) { c.Reset() },
		"client half-closes": func(_ *trial, c *wstest.Client, _ context.CancelFunc) { _ = c.HalfClose() },
		"base context":       func(_ *trial, _ *wstest.Client, cancel context.CancelFunc) { cancel() },
		"server closes": func(tr *trial, c *wstest.Client, _ context.CancelFunc) {
			tr.note("Close", tr.HTTP.Close(), tr.readToEnd(c))
		},
	} {
		t.Run(name, func(t *testing.T) {
			compareFast(t, func(tr *trial, listen listenFunc) {
				base, cancel := context.WithCancel(context.Background())
				defer cancel()
				ended := make(chan error)
				srv := &http.Server{BaseContext: func(net.Listener) context.Context { return base }}
				c, release := tr.hold(listen, srv, func(_ http.ResponseWriter, r *http.Request) {
					query, stop := context.WithTimeout(r.Context(), time.Hour)
					defer stop()
					<-query.Done()
					ended <- context.Cause(query)
				})
				end(tr, c, cancel)
				release()
				tr.note("handler", wstest.Receive(t, "the context to end", ended))
			}, "context canceled")
		})
	}
}

func TestAHandlerThatLooksLateSeesThatItsClientLeft(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		seen := make(chan error)
		c, release := tr.hold(listen, new(http.Server), func(w http.ResponseWriter, r *http.Request) {
			if !onFastPath(w) {
				<-r.Context().Done() // net/http's reader may not have run yet
			}
			seen <- r.Context().Err()
		})
		_ = c.HalfClose()
		time.Sleep(50 * time.Millisecond) // nothing tells when the FIN has crossed the loopback
		release()
		tr.note("handler", <-seen)
	}, "context canceled")
}

func TestContextEndsWithTheHandler(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		ws, requests := wstest.NewRouter(t), make(chan *http.Request, 1)
		c, release := tr.hold(listen, new(http.Server), func(w http.ResponseWriter, r *http.Request) {
			ws.ServeHTTP(w, r)
			requests <- r
		})
		release()
		r := <-requests
		wstest.Receive(t, "the context to end", r.Context().Done())
		tr.note("handler", r.RemoteAddr == c.Socket.LocalAddr().String(), r.Context().Value(http.LocalAddrContextKey))
		c.Drop()
	}, "true _")
}

func TestWriteTimeoutCountsFromTheRequest(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		const timeout = 50 * time.Millisecond
		c, release := tr.hold(listen, &http.Server{WriteTimeout: timeout}, unauthorized)
		time.Sleep(2 * timeout)
		release()
		tr.readToEnd(c)
	}, `client: "\n"`)
}

func TestReadHeaderTimeoutDropsSlowClients(t *testing.T) {
	t.Parallel()
	request := wstest.Request("/")
	for _, sent := range []int{0, 1, 40, len(request) - 1} {
		compare(t, func(tr *trial, listen listenFunc) {
			tr.listen(listen, &http.Server{Handler: http.HandlerFunc(unauthorized), ReadHeaderTimeout: 30 * time.Millisecond})
			tr.readToEnd(tr.ask(request[:sent]))
		})
	}
}

func TestSlowClientsAndHandlersHoldNobodyUp(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		ws := wstest.NewRouter(t, router.WithWorkers(1))
		ws.Use(wstest.Echo)
		routes := http.NewServeMux()
		routes.Handle("/", ws)
		routes.HandleFunc("/blocks", func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		tr.listen(listen, &http.Server{Handler: routes})
		for i := range 50 {
			tr.Connect(t).SendBytes([]byte(wstest.Request("/blocks")))
			tr.Connect(t).SendBytes([]byte(wstest.Request("/")[:i]))
		}
		tr.serve()
		c := tr.Dial(t)
		c.Echo("hello")
		c.Drop()
	})
}

// A listener in between may decrypt, limit or filter, so nothing may pass it by.
func TestWrappedListenerSeesEveryConnection(t *testing.T) {
	t.Parallel()
	_, fast := compare(t, func(tr *trial, listen listenFunc) {
		tr.listen(listen, &http.Server{Handler: http.HandlerFunc(unauthorized)})
		tr.listener = struct{ net.Listener }{tr.listener}
		response, err := tr.ask(wstest.Request("/")).ReadResponse()
		tr.note("client", response.Status, err)
	})
	if fast {
		t.Error("the request passed the wrapper by")
	}
}

func TestAddresses(t *testing.T) {
	for listenOn, dial := range map[string]string{":0": "127.0.0.1", "0.0.0.0:0": "127.0.0.1", "[::]:0": "::1", "[::1]:0": "::1", "localhost:0": "localhost"} {
		t.Run(listenOn, func(t *testing.T) {
			if probe, err := net.Listen("tcp", net.JoinHostPort(dial, "0")); err != nil {
				t.Skipf("no such loopback: %v", err)
			} else {
				probe.Close()
			}
			compareFast(t, func(tr *trial, listen listenFunc) {
				requests := make(chan *http.Request, 1)
				tr.listen(func(srv *http.Server) (net.Listener, error) {
					srv.Addr = listenOn
					return listen(srv)
				}, &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { requests <- r })})
				_, port, _ := net.SplitHostPort(tr.Addr)
				tr.Network, tr.Addr = "tcp", net.JoinHostPort(dial, port)
				c := tr.ask(wstest.Request("/"))
				r := wstest.Receive(t, "the request", requests)
				local := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
				tr.note("handler", r.RemoteAddr == c.Socket.LocalAddr().String(), local.String() == c.Socket.RemoteAddr().String(), len(local.IP))
			}, "true true")
		})
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	s, ws := wstest.ServeEcho(t, wstest.ListenedTLS)
	s.Dial(t).Echo("hello")
	if onFallback := ws.Stats().Fallback > 0; onFallback == s.Polled() {
		t.Errorf("on the fallback: %v", onFallback)
	}
	plain := &wstest.Server{Transport: wstest.WS, Addr: s.Addr}
	if _, response := plain.Ask(t, wstest.Request("/")); response.StatusCode != http.StatusBadRequest {
		t.Errorf("an upgrade without TLS got %s", response.Status)
	}
}

func TestListenAndServeReportsABusyAddress(t *testing.T) {
	t.Parallel()
	s := wstest.Serve(t, wstest.WS, nil)
	if got, want := router.ListenAndServe(s.Addr, nil), http.ListenAndServe(s.Addr, nil); got.Error() != want.Error() {
		t.Errorf("got %v, want %v", got, want)
	}
}

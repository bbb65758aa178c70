package client_test

// The server of docs/auth.md. TestInBrowser visits it too.

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pollmux/pollmux/client"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

type account struct {
	Name    string
	Expires time.Time
}

type accounts struct {
	ws      *router.Router
	byToken sync.Map
}

func (a *accounts) issue(name string, life time.Duration) string {
	token := rand.Text()
	a.byToken.Store(token, account{name, time.Now().Add(life)})
	return token
}

// verify takes a token once, so that a client has to bring a fresh one.
func (a *accounts) verify(token string) (account, error) {
	if user, known := a.byToken.LoadAndDelete(token); known {
		return user.(account), nil
	}
	return account{}, errors.New("unknown token")
}

func tokenOf(r *http.Request) string {
	for _, protocol := range router.RequestedProtocols(r) {
		if token, ok := strings.CutPrefix(protocol, "bearer."); ok {
			return token
		}
	}
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		return token
	}
	if cookie, err := r.Cookie("session"); err == nil {
		return cookie.Value
	}
	return r.URL.Query().Get("token")
}

func newAccounts(t *testing.T) *accounts {
	ws := router.New(router.WithOrdered(), router.WithOrigins("https://app.example.com", "https://*.preview.example.com"))
	t.Cleanup(func() { _ = ws.Shutdown(context.Background()) })
	a := &accounts{ws: ws}
	verify := a.verify
	ws.Use(json.Middleware())

	ws.UseOpen(func(c *router.Context) {
		user := c.MustGetFromSocket("user").(account)
		c.Socket().CloseAt(user.Expires, 4001, "the token has expired")
		c.Next()
	})
	ws.Bind("/renew", router.Typed(func(c *router.Context, token string) (time.Time, error) {
		user, err := verify(token)
		if err != nil || user.Name != c.MustGetFromSocket("user").(account).Name {
			return time.Time{}, router.Errorf("unauthorized", "the token is not valid for this user")
		}
		c.Socket().CloseAt(user.Expires, 4001, "the token has expired")
		return user.Expires, nil
	}))

	ws.UseOpen(func(c *router.Context) {
		c.Error = c.Join("user:" + c.MustGetFromSocket("user").(account).Name)
		c.Next()
	})

	ws.Use("/admin", func(c *router.Context) {
		if c.MustGetFromSocket("user").(account).Name != "root" {
			c.Error = router.Errorf("forbidden", "this is for administrators")
			return
		}
		c.Next()
	})
	ws.Bind("/admin/sign-out", router.Typed(func(_ *router.Context, name string) (bool, error) {
		return true, ws.Disconnect("user:"+name, router.StatusNormalClosure, "signed out")
	}))
	ws.Bind("/whoami", router.Typed(func(c *router.Context, _ struct{}) (account, error) {
		return c.MustGetFromSocket("user").(account), nil
	}))
	return a
}

func (a *accounts) routes() http.Handler {
	routes, ws, verify := http.NewServeMux(), a.ws, a.verify
	routes.HandleFunc("GET /ws", func(w http.ResponseWriter, r *http.Request) {
		user, err := verify(tokenOf(r))
		if err != nil {
			http.Error(w, "sign in first", http.StatusUnauthorized)
			return
		}
		err = ws.Upgrade(w, r, router.Value("user", user))
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r)
		}
	})
	routes.HandleFunc("GET /token", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, a.issue(r.FormValue("name"), time.Hour))
	})
	routes.HandleFunc("GET /cookie", func(w http.ResponseWriter, r *http.Request) {
		http.SetCookie(w, &http.Cookie{Name: "session", Value: a.issue(r.FormValue("name"), time.Hour), HttpOnly: true})
	})
	return routes
}

func (a *accounts) dial(t *testing.T, name string, life time.Duration) *routertest.Client {
	return routertest.Dial(t, a.routes(), routertest.Target("/ws?token="+a.issue(name, life)))
}

func TestEveryPlaceForAToken(t *testing.T) {
	a := newAccounts(t)
	for place, carry := range map[string]func(token string) routertest.Option{
		"query":       func(token string) routertest.Option { return routertest.Target("/ws?token=" + token) },
		"cookie":      func(token string) routertest.Option { return routertest.Header("Cookie", "session="+token) },
		"header":      func(token string) routertest.Option { return routertest.Header("Authorization", "Bearer "+token) },
		"subprotocol": func(token string) routertest.Option { return routertest.Protocols("bearer."+token, "velaros-json") },
	} {
		routertest.ExpectRefusal(t, a.routes(), http.StatusUnauthorized, routertest.Target("/ws"), carry("forged"))
		c := routertest.Dial(t, a.routes(), routertest.Target("/ws"), carry(a.issue(place, time.Hour)))
		var user account
		if c.Call("/whoami", nil).Decode(&user); user.Name != place || strings.Contains(c.Protocol(), "bearer") {
			t.Errorf("by %s: got %q, with the subprotocol %q", place, user.Name, c.Protocol())
		}
	}
}

func TestCookieServesOnlyListedOrigins(t *testing.T) {
	a := newAccounts(t)
	from := func(origin string) []routertest.Option {
		return []routertest.Option{routertest.Target("/ws"), routertest.Header("Origin", origin), routertest.Header("Cookie", "session="+a.issue("ann", time.Hour))}
	}
	for _, origin := range []string{"https://app.example.com", "https://42.preview.example.com"} {
		routertest.Dial(t, a.routes(), from(origin)...)
	}
	for _, origin := range []string{"http://app.example.com", "https://blog.example.com", "null"} {
		routertest.ExpectRefusal(t, a.routes(), http.StatusForbidden, from(origin)...)
	}
}

func TestTokenExpiresUnlessRenewed(t *testing.T) {
	t.Parallel()
	a := newAccounts(t)
	renewed, lapsed := a.dial(t, "ann", 2*time.Second), a.dial(t, "bob", 3*time.Second)
	renewed.Call("/renew", a.issue("ann", time.Hour)).Decode(new(time.Time))
	lapsed.Call("/renew", a.issue("ann", time.Hour)).ExpectError("unauthorized")
	if status, _ := lapsed.WaitClosed(); status != 4001 {
		t.Errorf("closed with %d", status)
	}
	renewed.Call("/whoami", nil).Decode(new(account))
}

func TestSignedOutClientDoesNotReturn(t *testing.T) {
	a := newAccounts(t)
	server := httptest.NewServer(a.routes())
	defer server.Close()
	ann, err := client.New(server.URL+"/ws?token="+a.issue("ann", time.Hour), client.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer ann.Close()
	err = ann.Request(t.Context(), "/admin/sign-out", "root", nil)
	if reply, ok := errors.AsType[*client.ReplyError](err); !ok || reply.Code != "forbidden" {
		t.Fatalf("the guard answered %v", err)
	}
	a.dial(t, "root", time.Hour).Call("/admin/sign-out", "ann").Decode(new(bool))
	select {
	case <-ann.Done():
	case <-time.After(time.Minute):
		t.Error("the client goes on")
	}
}

package main

import (
	"context"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func newBoard(t *testing.T) *board {
	posts, err := openStore(filepath.Join(t.TempDir(), "board.bolt"))
	if err != nil {
		t.Fatal(err)
	}
	ws := router.New(router.WithOrdered(), router.WithPrivateErrors(), router.WithLogger(slog.New(slog.DiscardHandler)))
	t.Cleanup(func() {
		_ = ws.Shutdown(context.Background())
		_ = posts.db.Close()
	})
	ws.Use(json.Middleware())
	b := &board{ws: ws, posts: posts, tokens: newTokens(time.Hour)}
	b.bind()
	return b
}

func tokenFor(t *testing.T, b *board, user string, life time.Duration) string {
	token, err := tokens{b.tokens.key, life}.issue(user)
	if err != nil {
		t.Fatal(err)
	}
	return token
}

func dial(t *testing.T, b *board, user string, life time.Duration) *routertest.Client {
	client := routertest.Dial(t, routes(b), routertest.Target("/ws?token="+tokenFor(t, b, user, life)))
	client.Call("/posts/list", nil).Decode(new([]post)) // by now it has joined its rooms
	return client
}

func TestHandshakeNeedsAValidToken(t *testing.T) {
	b := newBoard(t)
	foreign, _ := newTokens(time.Hour).issue("Otter")
	for _, token := range []string{"", "nonsense", foreign, tokenFor(t, b, "Otter", -time.Minute)} {
		routertest.ExpectRefusal(t, routes(b), http.StatusUnauthorized, routertest.Target("/ws?token="+token))
	}
	routertest.ExpectRefusal(t, routes(b), http.StatusForbidden,
		routertest.Target("/ws?token="+tokenFor(t, b, "Otter", time.Hour)), routertest.Header("Origin", "https://elsewhere.example"))
}

func TestConnectionEndsWithItsTokenUnlessRenewed(t *testing.T) {
	t.Parallel()
	b := newBoard(t)
	renewed, lapsed := dial(t, b, "Otter", 3*time.Second), dial(t, b, "Heron", 5*time.Second)
	token := tokenFor(t, b, "Otter", time.Hour)
	renewed.Call("/renew", token).Decode(new(time.Time))
	lapsed.Call("/renew", token).ExpectError("unauthorized")
	if status, _ := lapsed.WaitClosed(); status != statusExpired {
		t.Errorf("closed with %d", status)
	}
	renewed.Call("/posts/list", nil).Decode(new([]post))
}

func TestPostIsValidatedAndReachesTheOthers(t *testing.T) {
	b := newBoard(t)
	author, reader := dial(t, b, "Otter", time.Hour), dial(t, b, "Heron", time.Hour)
	problems := author.Call("/posts/add", draft{Title: " ", Text: "Fresh today"}).ExpectError("invalid").Fields
	if len(problems) != 1 || problems["title"] == "" {
		t.Errorf("the problems are %v", problems)
	}
	author.Call("/posts/add", []int{1}).ExpectError("bad_data")

	var added, pushed post
	author.Call("/posts/add", draft{Title: "Fish", Text: "Fresh today"}).Decode(&added)
	reader.ReceiveNamed("/post").Decode(&pushed)
	if pushed != added || added.Author != "Otter" {
		t.Errorf("added %+v, pushed %+v", added, pushed)
	}
	author.ExpectSilence(50 * time.Millisecond)
}

func TestDatabaseErrorsStayPrivate(t *testing.T) {
	b := newBoard(t)
	client := dial(t, b, "Otter", time.Hour)
	_ = b.posts.db.Close()
	if err := client.Call("/posts/list", nil).ExpectError("internal"); err.Message != "internal error" {
		t.Errorf("the client was told %q", err.Message)
	}
}

func TestThanksNeedATokenAndAName(t *testing.T) {
	b := newBoard(t)
	for token, want := range map[string]int{"nonsense": http.StatusUnauthorized, tokenFor(t, b, "Otter", time.Hour): http.StatusBadRequest} {
		request, response := httptest.NewRequest(http.MethodPost, "/thanks?to="+strings.Repeat("n", maxName+1), nil), httptest.NewRecorder()
		request.Header.Set("Authorization", "Bearer "+token)
		if routes(b).ServeHTTP(response, request); response.Code != want {
			t.Errorf("got %d, want %d", response.Code, want)
		}
	}
}

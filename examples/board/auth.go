package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	pollmuxotel "github.com/pollmux/pollmux/metrics/otel"
	"github.com/pollmux/pollmux/router"
)

const (
	maxName                     = 40
	statusExpired router.Status = 4001
)

// signIn gives a token for any name. A real application checks a password or a session here.
func (b *board) signIn(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimSpace(strings.ToValidUTF8(r.FormValue("name"), ""))
	if !fits(name, maxName) {
		http.Error(w, "Give a name of up to 40 characters.", http.StatusBadRequest)
		return
	}
	token, err := b.tokens.issue(name)
	if err != nil {
		http.Error(w, "No token could be made.", http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(map[string]any{"token": token, "seconds": b.tokens.life.Seconds()})
}

// connect checks the token before there is a connection.
func (b *board) connect(w http.ResponseWriter, r *http.Request) {
	if b.ws.ServeSession(w, r) { // an open connection over HTTP outlives its first token
		return
	}
	who, err := b.tokens.check(r.URL.Query().Get("token"))
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnauthorized)
		return
	}
	err = pollmuxotel.Upgrade(b.ws, w, r, router.Value("identity", who))
	if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
		refusal.ServeHTTP(w, r)
	}
}

// admit is an open hook. It lets the connection live as long as its token.
func admit(c *router.Context) {
	who := c.MustGetFromSocket("identity").(identity)
	c.Socket().CloseAt(who.expires, statusExpired, "the token has expired")
	c.Next()
}

// renew puts the close off until a newer token expires.
func (b *board) renew(c *router.Context, token string) (time.Time, error) {
	who, err := b.tokens.check(token)
	if err != nil || who.user != userOf(c) {
		return time.Time{}, router.Errorf("unauthorized", "The token is not valid for this user.")
	}
	c.Socket().CloseAt(who.expires, statusExpired, "the token has expired")
	return who.expires, nil
}

func userOf(c *router.Context) string { return c.MustGetFromSocket("identity").(identity).user }

// identity is what a token proves.
type identity struct {
	user    string
	expires time.Time
}

// tokens issues and checks JSON Web Tokens. Its key ends with the process.
type tokens struct {
	key  []byte
	life time.Duration
}

func newTokens(life time.Duration) tokens {
	key := make([]byte, 32)
	rand.Read(key)
	return tokens{key, life}
}

func (t tokens) issue(user string) (string, error) {
	claims := jwt.RegisteredClaims{Subject: user, ExpiresAt: jwt.NewNumericDate(time.Now().Add(t.life))}
	return jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(t.key)
}

func (t tokens) check(token string) (identity, error) {
	var claims jwt.RegisteredClaims
	key := func(*jwt.Token) (any, error) { return t.key, nil }
	if _, err := jwt.ParseWithClaims(token, &claims, key, jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired()); err != nil {
		return identity{}, err
	}
	return identity{claims.Subject, claims.ExpiresAt.Time}, nil
}

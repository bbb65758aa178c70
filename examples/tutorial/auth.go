package main

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/pollmux/pollmux/router"
)

const tokenLife = 5 * time.Minute

// A real service keeps password hashes in a database, and its key among its secrets.
var (
	passwords = map[string]string{"ann": "apple", "bob": "berry"}
	key       = []byte(rand.Text() + rand.Text())
)

type pass struct {
	Token   string  `json:"token"`
	Seconds float64 `json:"seconds"`
}

func issue(user string) (pass, error) {
	claims := jwt.RegisteredClaims{Subject: user, ExpiresAt: jwt.NewNumericDate(time.Now().Add(tokenLife))}
	token, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(key)
	return pass{token, tokenLife.Seconds()}, err
}

func verify(token string) (claims jwt.RegisteredClaims, err error) {
	_, err = jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return key, nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithExpirationRequired())
	return claims, err
}

func logIn(w http.ResponseWriter, r *http.Request) {
	if password, ok := passwords[r.FormValue("name")]; !ok || password != r.FormValue("password") {
		http.Error(w, "Wrong name or password.", http.StatusUnauthorized)
	} else if p, err := issue(r.FormValue("name")); err != nil {
		http.Error(w, "No token could be made.", http.StatusInternalServerError)
	} else {
		_ = json.NewEncoder(w).Encode(p)
	}
}

func connect(ws *router.Router) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		claims, err := verify(r.FormValue("token"))
		if err != nil {
			http.Error(w, "Log in first.", http.StatusUnauthorized)
			return
		}
		err = ws.Upgrade(w, r, router.Value("user", claims.Subject), router.Value("expires", claims.ExpiresAt.Time))
		if refusal, ok := errors.AsType[*router.HandshakeError](err); ok {
			refusal.ServeHTTP(w, r)
		}
	}
}

func userOf(c *router.Context) string { return c.MustGetFromSocket("user").(string) }

// closeAtExpiry is an open hook: it runs before the connection's first message.
func closeAtExpiry(c *router.Context) {
	c.Socket().CloseAt(c.MustGetFromSocket("expires").(time.Time), 4001, "the token has expired")
	c.Next() // on to the next hook
}

// renew is the place to refuse a user who has been locked out.
func renew(c *router.Context, _ struct{}) (pass, error) {
	c.Socket().CloseAt(time.Now().Add(tokenLife), 4001, "the token has expired")
	return issue(userOf(c))
}

package recipes

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

func userOf(c *router.Context) string { return c.MustGetFromSocket("user").(string) }

var history = router.WithHistory(func(room string) bool { return room == "chat" }, 100, time.Hour)

func work(ctx context.Context, b broker.Broker) error {
	ws := router.New(router.WithBroker(b), history)
	ws.Use(json.Middleware())
	err := ws.Publish("chat", json.M{"text": "The report is ready."})
	return errors.Join(err, ws.Shutdown(ctx))
}

func say(c *router.Context, text string) (bool, error) {
	key := c.Key()
	if key != "" {
		key = userOf(c) + ":" + key
	}
	return true, c.Publish("chat", router.Keyed(key, json.M{"text": text}))
}

func upload(ws *router.Router, user string, file io.Writer) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		size, err := io.Copy(file, http.MaxBytesReader(w, r.Body, 1<<30))
		if err != nil {
			http.Error(w, "The upload failed.", http.StatusBadRequest)
			return
		}
		_ = ws.Publish("user:"+user, router.Named("/uploaded", size))
	}
}

func limitUsers() func(*router.Context) {
	var limiters sync.Map
	return func(c *router.Context) {
		limiter, _ := limiters.LoadOrStore(userOf(c), rate.NewLimiter(rate.Every(time.Minute), 10))
		if !limiter.(*rate.Limiter).Allow() {
			c.Error = router.Errorf("too_fast", "wait a minute")
		}
		c.Next()
	}
}

func joinOwnRoom(c *router.Context) {
	socket, room := c.Socket(), "user:"+userOf(c)
	if socket.Join(room) != nil {
		go func() {
			for socket.Err() == nil && socket.Join(room) != nil {
				time.Sleep(time.Second)
			}
		}()
	}
	c.Next()
}

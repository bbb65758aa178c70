package main

import (
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/router"
)

const everyone = "everyone" // a room

// roomOf names the room that holds all of one user's connections.
func roomOf(user string) string { return "user:" + user }

type board struct {
	ws          *router.Router
	posts       store
	tokens      tokens
	exportPause time.Duration
}

func (b *board) bind() {
	b.ws.UseOpen(admit, joinRooms)
	b.ws.Bind("/renew", router.Typed(b.renew))
	b.ws.Use("/posts", router.Timeout(5*time.Second))
	b.ws.Bind("/posts/list", router.Typed(b.list))
	b.ws.Bind("/posts/add", router.Typed(b.add))
	b.ws.Bind("/export", router.Stream(b.export))
}

func joinRooms(c *router.Context) {
	if c.Error = c.Join(everyone); c.Error == nil {
		c.Error = c.Join(roomOf(userOf(c)))
	}
	c.Next()
}

func (b *board) list(c *router.Context, _ struct{}) ([]post, error) {
	return b.posts.newest(c, 100)
}

type draft struct {
	Title string `json:"title"`
	Text  string `json:"text"`
}

// Validate is called by router.Typed, before the handler.
func (d *draft) Validate() error {
	d.Title, d.Text = strings.TrimSpace(d.Title), strings.TrimSpace(d.Text)
	problems := map[string]string{}
	if !fits(d.Title, 80) {
		problems["title"] = "Give it a title of up to 80 characters."
	}
	if !fits(d.Text, 1000) {
		problems["text"] = "Write a text of up to 1,000 characters."
	}
	if len(problems) > 0 {
		return &router.Error{Code: "invalid", Message: "The post needs changes.", Fields: problems}
	}
	return nil
}

func fits(text string, limit int) bool { return text != "" && utf8.RuneCountInString(text) <= limit }

func (b *board) add(c *router.Context, d draft) (post, error) {
	p, err := b.posts.add(c, userOf(c), d)
	if err != nil {
		return post{}, err
	}
	return p, c.PublishOthers(everyone, router.Named("/post", p))
}

type progress struct {
	Done     int    `json:"done"`
	Total    int    `json:"total"`
	Markdown string `json:"markdown"`
}

// export sends the board a post at a time. The page's cancel button ends c.
func (b *board) export(c *router.Context, _ struct{}, send func(progress) error) error {
	posts, err := b.posts.newest(c, noLimit)
	if err != nil {
		return err
	}
	if len(posts) == 0 {
		return router.Errorf("empty", "There is nothing to export yet.")
	}
	for i, p := range posts {
		select {
		case <-time.After(b.exportPause): // stands in for slow work
		case <-c.Done():
			return c.Err()
		}
		markdown := fmt.Sprintf("## %s\n\n%s\n\nBy %s\n\n", p.Title, p.Text, p.Author)
		if err := send(progress{i + 1, len(posts), markdown}); err != nil {
			return err
		}
	}
	return nil
}

// thank is an HTTP handler that sends a notice to every window of one user.
func (b *board) thank(w http.ResponseWriter, r *http.Request) {
	from, err := b.tokens.check(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
	if err != nil {
		http.Error(w, err.Error(), http.StatusUnauthorized)
		return
	}
	to := r.FormValue("to")
	if !fits(to, maxName) {
		http.Error(w, "Say whom to thank.", http.StatusBadRequest)
		return
	}
	if err := b.ws.Publish(roomOf(to), router.Named("/notice", from.user+" says thank you.")); err != nil {
		http.Error(w, "The notice was not sent.", http.StatusServiceUnavailable)
	}
}

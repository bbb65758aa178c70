package main

import (
	"errors"
	"regexp"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
)

const (
	maxQuestion = 300  // characters
	maxTokens   = 1000 // of an answer, which the room's history must hold whole
)

// The page draws an answer's id. Whoever knows it can read and continue that answer.
var validID = regexp.MustCompile(`^[0-9a-f]{32}$`)

type answer struct {
	ID string `json:"id"`
}

func (a answer) room() string { return "answer:" + a.ID }

func (a answer) Validate() error {
	if !validID.MatchString(a.ID) {
		return errors.New("the id must be 32 hexadecimal digits")
	}
	return nil
}

type question struct {
	answer
	Text string `json:"text"`
	From uint   `json:"from"` // how many tokens the page has
}

func (q question) Validate() error {
	if q.Text == "" || utf8.RuneCountInString(q.Text) > maxQuestion {
		return errors.New("a question has 1 to " + strconv.Itoa(maxQuestion) + " characters")
	}
	return q.answer.Validate()
}

type token struct {
	Number int    `json:"number"`
	Text   string `json:"text"`
	Last   bool   `json:"last,omitempty"`
}

// newAssistant gives each answer a kept room. Pages follow it from its start, on any node.
func newAssistant(m model, options ...router.Option) *router.Router {
	ws := router.New(append(options, router.WithOrdered(), router.WithHistory(func(string) bool { return true }, maxTokens, 10*time.Minute))...)
	ws.Use(json.Middleware())

	ws.Bind("/answer", router.Follow[token](func(c *router.Context, a answer, since string) error {
		return c.Follow(a.room(), since, router.FromStart())
	}))

	// The answer goes on when its page has gone. If its node dies, the page asks another for the
	// rest. A token's number is its key, so it is published once, however many runs make it.
	ws.Bind("/ask", router.Typed(func(c *router.Context, q question) (struct{}, error) {
		c.Detach()
		for t := range m.generate(q.Text, q.From) {
			if err := ws.Publish(q.room(), router.Keyed(strconv.Itoa(t.Number), t)); err != nil {
				return struct{}{}, err
			}
		}
		return struct{}{}, nil
	}))
	return ws
}

package longpoll_test

import (
	"strings"
	"testing"

	"github.com/pollmux/pollmux/router"
)

func TestWhatCameBeforeTheCloseOutlivesTheSession(t *testing.T) {
	const count = 20
	s := start(t, router.WithRateLimit(20, 1))
	v := s.open()
	v.send(strings.Repeat("tnote\n", count) + `c{"code":1000}` + "\n")
	v.do("end", 0, "") // as when it expires, which it does soon after the last poll
	s.expectClose(1000)
	if got := s.ws.Stats().MessagesIn; got != count {
		t.Errorf("%d of %d messages were handled", got, count)
	}
}

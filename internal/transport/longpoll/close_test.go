package longpoll_test

import (
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestWhatCameBeforeTheCloseOutlivesTheSession(t *testing.T) {
	const count = 20
	s := start(t, router.WithRateLimit(20, 1))
	v := s.open()
	v.send(strings.Repeat("tnote\n", count) + `c{"code":1000}` + "\n")
	v.do("end", 0, "") // as when it expires, which it does soon after the last poll
	s.expectClose(1000)
	// The loop adds to Stats at the end of its visit, which may come after the close hook.
	wstest.Until(t, "every message is counted", func() bool { return s.ws.Stats().MessagesIn == count })
}

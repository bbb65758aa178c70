package longpoll_test

import (
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// To the server, a slow download is a long pause before the next poll: the kernel or a proxy
// takes the answer at once.
func TestALargeAnswerMayTakeLongerThanTheWriteTimeout(t *testing.T) {
	const timeout = 500 * time.Millisecond
	s := start(t, router.WithHeartbeat(time.Hour, time.Hour), router.WithWriteTimeout(timeout))
	v, large := s.open(), "t"+strings.Repeat("x", 1_000_000)+"\n"
	held := v.overlap(t.Context(), "poll", 0, "")
	v.send(large)
	s.expect(wstest.Receive(t, "the held poll", held), http.StatusOK, "ok 0\n"+large)
	v.seen++
	v.send("tbehind it\n")
	time.Sleep(2 * timeout)
	v.receive("tbehind it\n")

	v.send("tbehind a small one\n")
	s.expectClose(1006)
}

func TestAnswersCountAsBufferedUntilAPollCountsThem(t *testing.T) {
	const size = 300_000
	s := start(t, router.WithHeartbeat(time.Hour, time.Hour), router.WithMaxBuffered(10*size))
	v, line := s.open(), "t"+strings.Repeat("x", size)+"\n"
	v.echo(line)
	wstest.Until(t, "the answer counts", func() bool { return s.ws.Stats().QueuedBytes == len(line) })
	held := v.overlap(t.Context(), "poll", v.seen, "")
	wstest.Until(t, "it counts no more", func() bool { return s.ws.Stats().QueuedBytes == 0 })
	v.do("end", 0, "")
	wstest.Receive(t, "the held poll", held)
	s.expectClose(1006)

	for range 11 {
		v := s.open()
		v.send(line)
		v.poll()
	}
	s.expectClose(1013)
}

func TestTheLongestMessageTimeoutLeavesTimeToAnswer(t *testing.T) {
	s := start(t, router.WithMessageTimeout(math.MaxInt64))
	s.expect(s.open().do("ping", 0, ""), http.StatusOK, "ok 0\n")
}

//go:build go1.27

package accept_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
)

func TestMaxHeaderValueCount(t *testing.T) {
	request := wstest.Request("/")
	values := strings.Count(request, "\n") - 2
	for limit := values - 2; limit <= values+3; limit++ {
		limited := func(_ *trial, s *http.Server) { s.MaxHeaderValueCount = limit }
		record, _ := compare(t, story{request: request, steps: upgrades[:1], configurations: []func(*trial, *http.Server){limited}}.play)
		if refused := strings.Contains(record, " 431 "); refused != (limit < values) {
			t.Errorf("%d values, limit %d:\n%s", values, limit, record)
		}
	}
}

func TestMaxHeaderValueCountHoldsForLaterRequests(t *testing.T) {
	compareFast(t, func(tr *trial, listen listenFunc) {
		c, release := tr.hold(listen, &http.Server{MaxHeaderValueCount: 20}, unauthorized)
		release()
		c.SendBytes([]byte("GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n" + strings.Repeat("A: b\r\n", 20) + "\r\n"))
		tr.readToEnd(c)
	}, " 431 ")
}

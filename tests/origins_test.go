package tests

import (
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

func TestADefaultPortIsTheSameAsNone(t *testing.T) {
	t.Parallel()
	s, _ := wstest.ServeEcho(t, wstest.WS)
	for _, test := range []struct {
		host, origin string
		status       int
	}{
		{"app.example.test:443", "https://app.example.test", 101},
		{"app.example.test", "https://app.example.test:443", 101},
		{"app.example.test:80", "http://APP.example.test/", 101},
		{"[::1]:443", "https://[::1]", 101},
		{"app.example.test:8443", "https://app.example.test", 403},
		{"app.example.test", "https://app.example.test:8443", 403},
		{"app.example.test:443", "http://app.example.test", 403},
		{"app.example.test", "https://app.example.test:80", 403},
		{"app.example.test", "app.example.test", 403},
	} {
		request := strings.Replace(wstest.Request("/", "Origin: "+test.origin), "localhost", test.host, 1)
		if _, got := s.Ask(t, request); got.StatusCode != test.status {
			t.Errorf("%+v got %s", test, got.Status)
		}
	}
}

func TestOriginPatternsAsPeopleWriteThem(t *testing.T) {
	t.Parallel()
	for _, test := range []struct{ pattern, admitted, refused string }{
		{" https://a.example.test\n", "https://a.example.test", "http://a.example.test"},
		{"https://a.test,https://b.test, *.c.test d.test,", "https://a.test https://b.test http://x.c.test http://d.test", "https://c.test null"},
		{"https://a.test/app/index.html?user=1#top", "https://a.test", "https://b.test"},
		{"a.test/*", "https://a.test", "https://a.test.b.test"},
		{"https://a.test:443", "https://a.test https://a.test:443", "http://a.test https://a.test:8443"},
		{"https://a.test", "https://a.test:443", "https://a.test:80 https://a.test@b.test https://b.test?a.test"},
		{"*:443", "https://a.test https://[::1]", "https://a.test:8443 http://a.test"},
		{"a.test:*", "http://a.test:3000", "http://a.test"},
		{"*://app[0-9].test", "http://app1.test", "http://appx.test app1.test"},
		{"app[a,b].test", "http://appa.test", "http://appc.test"},
		{"http://[::1]:*,[fe80::1]", "http://[::1]:3000 https://[fe80::1]", "http://1:3000 http://f"},
		{`\[::1\]:*`, "http://[::1]:3000", "http://1:3000"},
		{"null", "null", "file:// https://a.test"},
		{"file://", "file://", "null https://a.test"},
		{"capacitor://a.test chrome-extension://abc", "capacitor://a.test chrome-extension://abc", "https://a.test chrome-extension://abd"},
		{"a.test:8080", "a.test:8080 ws://a.test:8080", "a.test"},
		{"*", "null file:// a.test https://[::1]:1", ""},
	} {
		s, _ := wstest.ServeEcho(t, wstest.WS, router.WithOrigins(test.pattern))
		for status, origins := range map[int]string{http.StatusSwitchingProtocols: test.admitted, http.StatusForbidden: test.refused} {
			for origin := range strings.FieldsSeq(origins) {
				if _, got := s.Ask(t, wstest.Request("/", "Origin: "+origin)); got.StatusCode != status {
					t.Errorf("with %q, %s got %s", test.pattern, origin, got.Status)
				}
			}
		}
	}
}

func TestOriginPatternsThatCannotMatchPanic(t *testing.T) {
	t.Parallel()
	for _, pattern := range []string{
		"", " , ", "[", "https://", "://a.test", "//a.test", "/app", "https:/a.test", "https:a.test", ".a.test", "a..test", "a.test:",
		"a.test:70000", "a.test:080", "a.test:http", "https://user@a.test", "https://a.test?user=1", "bücher.test", "10.0.0.0/8", "::1",
		`^https://.*\.a\.test$`, `"https://a.test"`, "a.test;b.test", "{a,b}.test", "a.test,https://",
	} {
		if message := panicOf(func() { router.New(router.WithOrigins(pattern)) }); !strings.Contains(message, "WithOrigins") {
			t.Errorf("%q: %s", pattern, message)
		}
	}
}

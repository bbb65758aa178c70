package tests

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/netpoll"
	"github.com/pollmux/pollmux/router"
)

var secure = []transport{wstest.TLS12, wstest.TLS13, wstest.FallbackTLS}

func TestEveryNetworkIsPolledOrSaysWhyNot(t *testing.T) {
	wstest.Each(t, wstest.All, func(t *testing.T, tr transport) {
		for _, network := range []string{"tcp4", "tcp6", "unix"} {
			t.Run(network, func(t *testing.T) {
				var log logBook
				s, ws := wstest.ServeEcho(t, tr.Over(network), log.option())
				for _, c := range s.DialMany(t, 3) {
					c.Echo("hello")
				}
				fallback, warnings := 3, 0
				if tr.Polled() {
					fallback = 0
				} else if netpoll.Native {
					warnings = 1
					cause := map[bool]string{true: "netpoll.Listen", false: "no descriptor to poll"}[tr.TLS != 0]
					wstest.Until(t, "the log says "+cause, func() bool { return strings.Contains(log.String(), cause) })
				}
				if got := ws.Stats().Fallback; got != fallback || strings.Count(log.String(), "\n") != warnings {
					t.Errorf("%d connections are on the fallback, want %d; the log has %q", got, fallback, log.String())
				}
			})
		}
	})
}

// The poller cannot see what crypto/tls has already read from the socket.
func TestDataBufferedInTLSIsDelivered(t *testing.T) {
	wstest.Each(t, secure, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithOrdered())
		c := s.Dial(t)
		for _, frames := range [][]frame{numbered(10), numbered(20_000), repeated(binary(filler(50_000)), 10)} {
			c.Send(frames...)
			c.Expect(frames...)
		}
		var records []byte
		for _, b := range wstest.Bytes(numbered(100)...) {
			records = append(records, c.Records([]byte{b})...)
		}
		writeSocket(t, c, records)
		c.Expect(numbered(100)...)
	})
}

// A round trip of another connection on the one worker makes the server read each
// part by itself.
func TestTLSRecordsSplitAtAnyByte(t *testing.T) {
	wstest.Each(t, secure, func(t *testing.T, tr transport) {
		s, _ := wstest.ServeEcho(t, tr, router.WithWorkers(1))
		c, metronome := s.Dial(t), s.Dial(t)
		stream := wstest.Bytes(text("first"), text("second"))
		twoRecords := func() []byte { return append(c.Records(stream[:14]), c.Records(stream[14:])...) }

		records := twoRecords()
		for i := range records {
			writeSocket(t, c, records[i:i+1])
			metronome.Sync()
		}
		c.Expect(text("first"), text("second"))
		for cut := 1; cut < len(records); cut++ {
			records = twoRecords()
			writeSocket(t, c, records[:cut])
			metronome.Sync()
			writeSocket(t, c, records[cut:])
			c.Expect(text("first"), text("second"))
		}
	})
}

func TestTLSEndings(t *testing.T) {
	wstest.Each(t, secure, func(t *testing.T, tr transport) {
		s, ws := wstest.ServeEcho(t, tr)
		endings := watchEndings(ws)

		c := s.Dial(t)
		c.Send(text("before the alert"))
		if err := c.Conn.(interface{ CloseWrite() error }).CloseWrite(); err != nil {
			t.Fatal(err)
		}
		c.Expect(text("before the alert"))
		expectEnding(t, endings, lost)

		c = s.Dial(t)
		record := c.Records(wstest.Bytes(text("damaged")))
		record[len(record)-1]++
		writeSocket(t, c, record)
		expectEnding(t, endings, lost)
		c.ExpectEnd()

		c = s.Dial(t)
		writeSocket(t, c, c.Records(wstest.Bytes(text("cut short")))[:10])
		c.Drop()
		expectEnding(t, endings, lost)
	})
}

func TestHTTP2GoesOnBesideWebSockets(t *testing.T) {
	wstest.Each(t, secure, func(t *testing.T, tr transport) {
		ws := wstest.NewRouter(t)
		ws.Use(wstest.Echo)
		routes := http.NewServeMux()
		routes.Handle("/", ws)
		routes.HandleFunc("/page", func(w http.ResponseWriter, _ *http.Request) {
			if !router.IsSupported(w) {
				_, _ = io.WriteString(w, "cannot upgrade")
			}
		})
		s := wstest.Serve(t, tr, routes)
		browser := &http.Client{Transport: &http.Transport{TLSClientConfig: s.ClientTLS(), ForceAttemptHTTP2: true}}
		defer browser.CloseIdleConnections()
		get := func(path string) (*http.Response, string) {
			response, err := browser.Get("https://" + s.Addr + path)
			if err != nil || response.ProtoMajor != 2 {
				t.Fatalf("got %+v, %v", response, err)
			}
			defer response.Body.Close()
			body, _ := io.ReadAll(response.Body)
			return response, string(body)
		}

		c := s.Dial(t)
		if _, body := get("/page"); body != "cannot upgrade" {
			t.Errorf("the page says %q", body)
		}
		c.Echo("hello")
		// RFC 9113 section 8.2.2: an Upgrade field makes an HTTP/2 response malformed.
		if response, _ := get("/"); response.StatusCode != http.StatusUpgradeRequired || response.Header.Get("Upgrade") != "" {
			t.Errorf("got %s with %v", response.Status, response.Header)
		}
	})
}

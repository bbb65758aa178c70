package accept

import (
	"bufio"
	"bytes"
	"io"
	"math/rand/v2"
	"net/http"
	"reflect"
	"slices"
	"testing"
)

// As these clients send them.
var ordinaryRequests = map[string]string{
	"Chromium": "GET /ws?token=a%20b HTTP/1.1\r\nHost: localhost:8080\r\nConnection: Upgrade\r\nPragma: no-cache\r\nCache-Control: no-cache\r\n" +
		"User-Agent: Mozilla/5.0 (X11; Linux x86_64)\r\nUpgrade: websocket\r\nOrigin: http://localhost:8080\r\nSec-WebSocket-Version: 13\r\n" +
		"Accept-Encoding: gzip, deflate, br, zstd\r\nAccept-Language: en-US,en;q=0.9\r\nCookie: a=1; b=2\r\n" +
		"Sec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\nSec-WebSocket-Extensions: permessage-deflate; client_max_window_bits\r\n\r\n",
	"Firefox": "GET /a/b%2Fc HTTP/1.1\r\nHost: [::1]:80\r\nAccept: */*\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: dGhlIHNhbXBsZSBub25jZQ==\r\n" +
		"Connection: keep-alive, Upgrade\r\nSec-Fetch-Mode: websocket\r\nPragma: no-cache\r\nUpgrade: websocket\r\n\r\n",
	"a proxy": "GET / HTTP/1.1\r\nhost: example.com\r\nconnection: upgrade\r\nupgrade: websocket\r\nx-forwarded-for: 10.0.0.1\r\n" +
		"x-forwarded-for:10.0.0.2 \r\nx-empty:\r\nsec-websocket-key: dGhlIHNhbXBsZSBub25jZQ==\r\nsec-websocket-version: 13\r\n\r\n\x81\x80mask",
}

// agreesWithNetHTTP reports whether parseUpgrade takes data, and fails if net/http
// then reads anything else.
func agreesWithNetHTTP(t *testing.T, data []byte) (taken bool) {
	t.Helper()
	var got http.Request
	scratch := slices.Clone(data)
	rest, taken := parseUpgrade(scratch, &got)
	if !taken {
		return false
	}
	rest = slices.Clone(rest)
	clear(scratch)
	reader := bufio.NewReader(bytes.NewReader(data))
	want, err := http.ReadRequest(reader)
	if err != nil {
		t.Fatalf("took %q, which net/http refuses: %v", data, err)
	}
	wantRest, _ := io.ReadAll(reader)
	if !reflect.DeepEqual(&got, want) || !bytes.Equal(rest, wantRest) {
		t.Fatalf("%q:\n got %+v, then %q\nwant %+v, then %q", data, got, rest, *want, wantRest)
	}
	return true
}

func TestOrdinaryRequestsAreParsedHere(t *testing.T) {
	for client, request := range ordinaryRequests {
		if !agreesWithNetHTTP(t, []byte(request)) {
			t.Errorf("the request of %s is left to net/http", client)
		}
	}
}

func TestDamagedRequestsAreParsedAsNetHTTPDoesOrNotAtAll(t *testing.T) {
	pieces := []string{
		"", " ", "\t", "\r", "\n", "\r\n", "\r\n ", "\r\n\r\n", ":", "-", "_", "%", "%41", "?", "#", "/", "*", "\x00", "\x7f", "\xff", "A", "z", ",",
		"\r\nHost: b", "\r\nHost:", "\r\nPragma: no-cache", "\r\nPragma: x", "\r\nCache-Control:", "\r\nconnection: CLOSE", ", close",
		"\r\nContent-Length: 2", "\r\ntransfer-encoding: chunked", "\r\nTrailer: A", "\r\nA: 1\r\na: 2", "\r\nUpgrade: h2c",
	}
	for client, request := range ordinaryRequests {
		random, taken := rand.New(rand.NewPCG(1, 2)), 0
		const trials = 20_000
		for range trials {
			data := []byte(request)
			for range 1 + random.IntN(3) {
				at := random.IntN(len(data))
				if end := bytes.IndexByte(data[at:], '\r'); end >= 0 && random.IntN(2) == 0 {
					at += end
				}
				data = slices.Replace(data, at, min(at+random.IntN(3)/2, len(data)), []byte(pieces[random.IntN(len(pieces))])...)
			}
			if agreesWithNetHTTP(t, data) {
				taken++
			}
		}
		if taken < trials/10 || taken > trials*9/10 {
			t.Errorf("%s: %d of %d were taken, so the trials show little", client, taken, trials)
		}
	}
}

func FuzzParseUpgrade(f *testing.F) {
	for _, request := range ordinaryRequests {
		f.Add([]byte(request))
	}
	f.Fuzz(func(t *testing.T, data []byte) { agreesWithNetHTTP(t, data) })
}

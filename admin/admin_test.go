package admin_test

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/admin"
	"github.com/pollmux/pollmux/codecs"
	jsoncodec "github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// integration/cluster runs the API's work in one process, on Redis and on NATS.

type site struct {
	t      *testing.T
	ws     *router.Router
	api    http.Handler
	member *wstest.Client // of the rooms "a" and "kept"
}

func newSite(t *testing.T) *site {
	ws := wstest.NewRouter(t, router.WithHistory(func(room string) bool { return room == "kept" }, 10, time.Minute))
	ws.Use(jsoncodec.Middleware())
	ws.UseOpen(func(c *router.Context) {
		if c.Error = c.Join("a"); c.Error == nil {
			c.Error = c.Join("kept")
		}
	})
	s := &site{t: t, ws: ws, member: wstest.Serve(t, wstest.WS, ws).Dial(t)}
	s.api = http.StripPrefix("/admin", admin.Handler(ws, func(r *http.Request) bool { return r.Header.Get("Stranger") == "" }))
	wstest.Until(t, "the member has joined", func() bool { return ws.Members("kept") == 1 })
	return s
}

// do takes a request such as "POST /publish", and headers as "Name: value".
func (s *site) do(request, body string, headers ...string) *httptest.ResponseRecorder {
	method, path, _ := strings.Cut(request, " ")
	r := httptest.NewRequest(method, "/admin"+path, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/json")
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Set(name, value)
	}
	w := httptest.NewRecorder()
	s.api.ServeHTTP(w, r)
	return w
}

func (s *site) expectMessage(want string) {
	s.t.Helper()
	if got := s.member.Next().Payload; got != want {
		s.t.Errorf("the member got %s, want %s", got, want)
	}
}

func TestBadRequestsAreNamedAndDoNothing(t *testing.T) {
	const good, publish = `{"room":"a","data":1}`, "POST /publish"
	s, long := newSite(t), strings.Repeat("x", 257)
	for _, tc := range []struct {
		request, body, header string
		status                int
		code, cause           string
	}{
		{"GET /", "", "Stranger: yes", 403, "forbidden", "not allowed"},
		{"GET /nowhere", "", "Stranger: yes", 403, "forbidden", "not allowed"},
		{publish, good, "Stranger: yes", 403, "forbidden", "not allowed"},
		{publish, good, "Origin: http://127.0.0.1:1", 403, "cross_origin", "another origin"},
		{publish, good, "Sec-Fetch-Site: same-site", 403, "cross_origin", "another origin"},
		{"GET /admin/stats", "", "", 404, "not_found", "StripPrefix"},
		{"GET /publish", "", "", 405, "bad_method", "POST"},
		{"POST /rooms", "", "", 405, "bad_method", "GET"},
		{publish, good, "Content-Type: text/plain", 415, "bad_content_type", "text/plain"},
		{publish, good, "Content-Type: ", 415, "bad_content_type", "application/json"},
		{publish, good, "Content-Encoding: gzip", 415, "bad_content_type", "compressed"},
		{publish, good + strings.Repeat(" ", 4<<20), "", 413, "too_large", "4 MiB"},
		{publish, "[" + strings.Repeat(good+",", 1000) + good + "]", "", 413, "too_large", "1000 items"},
		{publish, " ", "", 400, "bad_json", "empty"},
		{publish, "{\n  'room': 1}", "", 400, "bad_json", "line 2, column 3"},
		{publish, good + "\n" + good, "", 400, "bad_json", "not one JSON value"},
		{publish, `{"room":"a","data":`, "", 400, "bad_json", "unexpected end"},
		{publish, `{"room":"a","data":"caf` + "\xe9" + `"}`, "", 400, "bad_json", "UTF-8"},
		{publish, "{\x00}\x00", "", 400, "bad_json", "UTF-8"},
		{publish, `"hello"`, "", 400, "bad_request", "expected an object"},
		{publish, `null`, "", 400, "bad_request", "expected an object"},
		{publish, `{"rooms":"a","data":1}`, "", 400, "bad_request", `unknown key "rooms"`},
		{publish, `{"room":"a","room":"b","data":1}`, "", 400, "bad_request", `"room" is given twice`},
		{publish, `{"room":7,"data":1}`, "", 400, "bad_request", `"room" must be a string`},
		{publish, `{"data":1}`, "", 400, "bad_request", `"room" is missing`},
		{publish, `{"room":"a"}`, "", 400, "bad_request", `"data" is missing`},
		{publish, `[` + good + `,{"room":"` + long + `","data":1}]`, "", 400, "bad_request", "item 1: pollmux: room name is longer"},
		{publish, `[` + good + `,{"room":"kept","data":1,"key":"` + long + `"}]`, "", 400, "bad_request", `item 1: "key" is longer`},
		{publish, `[` + good + `,{"room":"a","data":1,"key":"k"}]`, "", 400, "not_kept", "item 1: pollmux: the room has no history"},
		{publish, `[` + good + `,[` + good + `]]`, "", 400, "bad_request", "item 1: expected an object"},
		{"POST /remove", `{"room":"a"}`, "", 400, "bad_request", `"members" is missing`},
		{"POST /remove", `{"members":"a","room":"` + long + `"}`, "", 400, "bad_request", "256 bytes"},
		{"POST /disconnect", `{"room":"a","status":1006}`, "", 400, "bad_request", "not 1006"},
		{"POST /disconnect", `{"room":"a","status":"4000"}`, "", 400, "bad_request", "must be a number"},
		{"POST /disconnect", `{"room":"a","status":4000.5}`, "", 400, "bad_request", "not 4000.5"},
		{"POST /disconnect", `{"room":"a","reason":"` + long + `"}`, "", 400, "bad_request", "123 bytes"},
		{"GET /presence", "", "", 400, "bad_request", `"room" is missing`},
		{"GET /presence?room=" + long, "", "", 400, "bad_request", "256 bytes"},
		{"GET /rooms?prefix=" + long, "", "", 400, "bad_request", "256 bytes"},
		{"GET /rooms?prefix=100%", "", "", 400, "bad_request", "malformed"},
		{"GET /rooms?limit=-1", "", "", 400, "bad_request", `"limit"`},
	} {
		w := s.do(tc.request, tc.body, strings.FieldsFunc(tc.header, func(r rune) bool { return r == '\n' })...)
		var got struct{ Error, Code string }
		err := json.Unmarshal(w.Body.Bytes(), &got)
		if err != nil || w.Code != tc.status || got.Code != tc.code || !strings.Contains(got.Error, tc.cause) || w.Header().Get("Content-Type") != "application/json" {
			t.Errorf("%s %.60s %s: %d %s, want %d %s %s", tc.request, tc.body, tc.header, w.Code, w.Body, tc.status, tc.code, tc.cause)
		}
	}
	s.do(publish, `{"room":"a","data":"first"}`)
	s.expectMessage(`{"data":"first"}`)
}

func TestBodiesAsPeopleSendThem(t *testing.T) {
	s := newSite(t)
	for body, want := range map[string]string{
		"\uFEFF" + `{"room":"a","data":1}`:                       `{"data":1}`,
		"\r\n[ {\r\n\t\"room\" : \"a\", \"data\" : 2 } ]\r\n":    `{"data":2}`,
		`{"Room":"a","Data":null,"Path":null,"Key":""}`:          `{"data":null}`,
		`{"data":12345678901234567890,"room":"\u0061"}`:          `{"data":12345678901234567890}`,
		`{"room":"a","path":"/said","data":{"text":"<b>é</b>"}}`: `{"path":"/said","room":"a","data":{"text":"<b>é</b>"}}`,
	} {
		if w := s.do("POST /publish", body, "Content-Type: Application/JSON; charset=utf-8", "Sec-Fetch-Site: same-origin"); w.Code != http.StatusOK {
			t.Fatalf("%q: %d %s", body, w.Code, w.Body)
		}
		s.expectMessage(want)
	}
	if w := s.do("POST /publish", "[]"); w.Code != http.StatusOK || !strings.Contains(w.Body.String(), `"published":0`) {
		t.Errorf("an empty batch: %d %s", w.Code, w.Body)
	}
}

func TestBodyOfUnknownLengthIsBounded(t *testing.T) {
	r, w := httptest.NewRequest(http.MethodPost, "/admin/publish", io.LimitReader(rand.Reader, 64<<20)), httptest.NewRecorder()
	r.Header.Set("Content-Type", "application/json")
	newSite(t).api.ServeHTTP(w, r)
	if unread, _ := r.Body.Read(make([]byte, 1)); w.Code != http.StatusRequestEntityTooLarge || unread == 0 {
		t.Errorf("%d %s, with %d bytes unread", w.Code, w.Body, unread)
	}
}

func TestRouterWithoutACodecSendsDataInAnEnvelope(t *testing.T) {
	ws := wstest.NewRouter(t)
	ws.UseOpen(func(c *router.Context) { c.Error = c.Join("a") })
	s := site{t: t, member: wstest.Serve(t, wstest.WS, ws).Dial(t)}
	s.api = http.StripPrefix("/admin", admin.Handler(ws, func(*http.Request) bool { return true }))
	wstest.Until(t, "the member has joined", func() bool { return ws.Members("a") == 1 })
	s.do("POST /publish", `{"room":"a","data":"hi"}`)
	s.expectMessage(`{"data":"hi"}`)
}

func TestHandlerNeedsAllow(t *testing.T) {
	defer func() {
		if text, _ := recover().(string); !strings.Contains(text, "allow") {
			t.Errorf("the panic is %q", text)
		}
	}()
	admin.Handler(router.New(), nil)
}

// unable is a codec that can express no value.
type unable struct{ codecs.Codec }

func (unable) Info() codecs.Info { return codecs.Info{Name: "unable", Protocol: "unable"} }

func (unable) Append(dst []byte, _ codecs.Header, _ any) ([]byte, error) {
	return dst, errors.New("cannot write that")
}

func TestDataThatAMemberCannotTakeIsNotBlamedOnTheBroker(t *testing.T) {
	ws := wstest.NewRouter(t)
	ws.Use(router.Codec(unable{}))
	ws.UseOpen(func(c *router.Context) { c.Error = c.Join("a") })
	wstest.Serve(t, wstest.WS, ws).Dial(t)
	wstest.Until(t, "the member has joined", func() bool { return ws.Members("a") == 1 })
	s := site{api: http.StripPrefix("/admin", admin.Handler(ws, func(*http.Request) bool { return true }))}
	if w := s.do("POST /publish", `{"room":"a","data":1}`); w.Code != 422 || !strings.Contains(w.Body.String(), "cannot write that") {
		t.Errorf("%d %s", w.Code, w.Body)
	}
}

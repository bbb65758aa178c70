package tests

// Errors, named pushes, streams and pings mean the same in every codec.

import (
	"bytes"
	"cmp"
	stdjson "encoding/json"
	"errors"
	"runtime"
	"strconv"
	"strings"
	"testing"

	stdmsgpack "github.com/vmihailenco/msgpack/v5"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/codecs/msgpack"
	"github.com/pollmux/pollmux/codecs/protobuf"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// word is a payload that all three codecs take.
type word = wrapperspb.StringValue

// meaning is what a frame says, whatever its codec.
type meaning struct {
	id, path, event, code, room string
	word                        string // of the data
	text, nameProblem           string // of an error
}

// A wireFormat reads and writes envelopes without the codec under test.
type wireFormat struct {
	protocol string
	write    func(m meaning) frame
	read     func(payload []byte) (meaning, error)
	mistyped frame // has the id "1", and a number for its event
}

var wireFormats = []wireFormat{
	keyedFormat("velaros-json", text, stdjson.Marshal, stdjson.Unmarshal),
	keyedFormat("velaros-msgpack", binary, stdmsgpack.Marshal, stdmsgpack.Unmarshal),
	{"velaros-protobuf", writeProtobuf, readProtobuf, binary("\x0a\x011\x48\x05")},
}

func keyedFormat(protocol string, frameOf func(string) frame, marshal func(any) ([]byte, error), unmarshal func([]byte, any) error) wireFormat {
	encode := func(keys map[string]any) frame {
		payload, _ := marshal(keys)
		return frameOf(string(payload))
	}
	write := func(m meaning) frame {
		keys := map[string]any{"data": map[string]string{"Value": m.word}}
		for key, value := range map[string]string{"id": m.id, "path": m.path, "event": m.event} {
			if value != "" {
				keys[key] = value
			}
		}
		if m.path == "" {
			delete(keys, "data")
		}
		return encode(keys)
	}
	read := func(payload []byte) (meaning, error) {
		var keys map[string]any
		err := unmarshal(payload, &keys)
		data, _ := keys["data"].(map[string]any)
		var problems map[string]any
		if fields, _ := data["fields"].([]any); len(fields) == 1 {
			problems, _ = fields[0].(map[string]any)
		}
		at := func(in map[string]any, key string) string {
			value, _ := in[key].(string)
			return value
		}
		return meaning{
			at(keys, "id"), at(keys, "path"), at(keys, "event"), at(keys, "code"), at(keys, "room"),
			cmp.Or(at(data, "value"), at(data, "Value")), at(data, "error"), at(problems, "name"),
		}, err
	}
	return wireFormat{protocol, write, read, encode(map[string]any{"id": "1", "event": 5})}
}

func writeProtobuf(m meaning) frame {
	field := func(number protowire.Number, value string) string {
		if value == "" {
			return ""
		}
		return string(protowire.AppendString(protowire.AppendTag(nil, number, protowire.BytesType), value))
	}
	return binary(field(1, m.id) + field(2, m.path) + field(3, field(1, m.word)) + field(9, m.event))
}

func readProtobuf(payload []byte) (m meaning, err error) {
	split := func(message string) map[protowire.Number]string {
		fields := map[protowire.Number]string{}
		for rest := []byte(message); len(rest) > 0; {
			number, _, size := protowire.ConsumeField(rest)
			if size < 0 {
				err = protowire.ParseError(size)
				break
			}
			fields[number], _ = protowire.ConsumeString(rest[protowire.SizeTag(number):])
			rest = rest[size:]
		}
		return fields
	}
	envelope := split(string(payload))
	data := split(envelope[3])
	m = meaning{id: envelope[1], path: envelope[2], code: envelope[8], event: envelope[9], room: envelope[10], word: data[1]}
	if m.code != "" {
		m.word, m.text = "", data[1]
	}
	if problem := split(data[2047]); problem[1] == "name" {
		m.nameProblem = problem[2]
	}
	return m, err
}

// speaker is a client in one format.
type speaker struct {
	t *testing.T
	*client
	wireFormat
}

func (s speaker) say(messages ...meaning) {
	for _, m := range messages {
		s.Send(s.write(m))
	}
}

// hear takes a part of an error's text for the whole.
func (s speaker) hear(messages ...meaning) {
	s.t.Helper()
	for _, want := range messages {
		got, err := s.read([]byte(s.Next().Payload))
		if want.text != "" && strings.Contains(got.text, want.text) {
			got.text = want.text
		}
		if err != nil || got != want {
			s.t.Fatalf("got %+v (%v), want %+v", got, err, want)
		}
	}
}

func (s speaker) hearNothingMore() {
	s.t.Helper()
	s.say(meaning{id: "last", event: "ping"})
	s.hear(meaning{id: "last", event: "pong"})
}

// inEachFormat runs test against an endpoint that has all three codecs.
func inEachFormat(t *testing.T, bind func(ws *router.Router), test func(s speaker, ws *router.Router)) {
	for _, format := range wireFormats {
		t.Run(format.protocol, func(t *testing.T) {
			ws := wstest.NewRouter(t, router.WithPrivateErrors())
			ws.Use(json.Middleware(), msgpack.Middleware(), protobuf.Middleware())
			bind(ws)
			s := speaker{t, wstest.Serve(t, wstest.WS, ws).Dial(t, "Sec-WebSocket-Protocol: "+format.protocol), format}
			test(s, ws)
			s.hearNothingMore()
		})
	}
}

// watch is a stream that sends its input, and then waits to be cancelled.
func watch(ended chan<- struct{}) router.Handler {
	return router.Stream(func(c *router.Context, in *word, send func(*word) error) error {
		defer func() { ended <- struct{}{} }()
		_ = send(in)
		<-c.Done()
		return send(in)
	})
}

func TestErrorsInEveryCodec(t *testing.T) {
	t.Parallel()
	inEachFormat(t, func(ws *router.Router) {
		ws.Bind("/invalid", func(c *router.Context) {
			c.Error = &router.Error{Code: "invalid", Message: "check the form", Fields: map[string]string{"name": "is empty"}}
		})
		ws.Bind("/plain", func(c *router.Context) { c.Error = errors.New("a secret") })
		ws.Bind("/number", func(c *router.Context) { c.Error = c.Unmarshal(new(wrapperspb.Int32Value)) })
		ws.Bind("/slow", router.Timeout(1), func(c *router.Context) {
			<-c.Done()
			c.Error = c.Err()
		})
	}, func(s speaker, _ *router.Router) {
		for path, want := range map[string]meaning{
			"/invalid": {id: "1", code: "invalid", text: "check the form", nameProblem: "is empty"},
			"/plain":   {id: "1", code: "internal", text: "internal error"},
			"/number":  {id: "1", code: "bad_data", text: "data"},
			"/nowhere": {id: "1", code: "no_route", text: "/nowhere"},
			"/slow":    {id: "1", code: "timeout", text: "timed out"},
		} {
			s.say(meaning{id: "1", path: path, word: "seven"})
			s.hear(want)
		}
	})
}

func TestNamedPushesInEveryCodec(t *testing.T) {
	t.Parallel()
	inEachFormat(t, func(ws *router.Router) {
		ws.Bind("/join", func(c *router.Context) {
			c.Error = errors.Join(c.Join("a"), c.PublishOthers("a", router.Named("/others", &word{})), c.Send(router.Named("/joined", &word{Value: "sent"})))
		})
	}, func(s speaker, ws *router.Router) {
		s.say(meaning{path: "/join"})
		s.hear(meaning{path: "/joined", word: "sent"})
		if err := ws.Publish("a", router.Named("/post", &word{Value: "published"})); err != nil {
			s.t.Fatal(err)
		}
		s.hear(meaning{path: "/post", room: "a", word: "published"})
	})
}

func TestStreamsInEveryCodec(t *testing.T) {
	t.Parallel()
	inEachFormat(t, func(ws *router.Router) {
		ws.Bind("/twice", router.Stream(func(_ *router.Context, in *word, send func(*word) error) error {
			if err := errors.Join(send(in), send(in)); err != nil || in.GetValue() != "fail" {
				return err
			}
			return router.Errorf("gone", "no more")
		}))
	}, func(s speaker, _ *router.Router) {
		for word, end := range map[string]meaning{"a": {id: "7"}, "": {id: "7"}, "fail": {id: "7", code: "gone", text: "no more"}} {
			item := meaning{id: "7", event: "item", word: word}
			s.say(meaning{id: "7", path: "/twice", word: word})
			s.hear(item, item, end)
		}
	})
}

func TestBadEventsInEveryCodec(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{}, 10)
	inEachFormat(t, func(ws *router.Router) { ws.Bind("/watch", watch(ended)) }, func(s speaker, ws *router.Router) {
		s.say(meaning{id: "1", event: "pung"})
		s.hear(meaning{id: "1", code: "bad_envelope", text: `unknown event "pung"`})
		s.Send(s.mistyped)
		s.hear(meaning{id: "1", code: "bad_envelope", text: "event"})

		// With a path it is no control message.
		s.say(meaning{id: "2", path: "/watch", event: "cancel"})
		s.hear(meaning{id: "2", event: "item"})
		s.say(meaning{id: "2", path: "/watch"})
		s.hear(meaning{id: "2", code: "bad_envelope", text: "still running"})

		for id := range 5000 {
			s.say(meaning{id: "none " + strconv.Itoa(id), event: "cancel"})
		}
		s.hearNothingMore()
		untilBlocked(s.t, ws, 1)
		s.say(meaning{id: "2", event: "cancel"})
		wstest.Receive(s.t, "the stream's end", ended)
		untilBlocked(s.t, ws, 0)
	})
}

// Each stream has begun, and waits on its goroutine, when its cancel is sent.
func TestCancelFreesARunningStreamEveryTime(t *testing.T) {
	ended, count := make(chan struct{}, 1), 10_000
	if need.UnderRace() {
		count = 1000
	}
	inEachFormat(t, func(ws *router.Router) { ws.Bind("/watch", watch(ended)) }, func(s speaker, ws *router.Router) {
		s.hearNothingMore()
		goroutines := runtime.NumGoroutine()
		for n := range count {
			id := strconv.Itoa(n)
			s.say(meaning{id: id, path: "/watch"})
			s.hear(meaning{id: id, event: "item"})
			s.say(meaning{id: id, event: "cancel"})
			wstest.Receive(s.t, "the stream's end", ended)
		}
		untilBlocked(s.t, ws, 0)
		wstest.Until(s.t, "the goroutines have ended", func() bool { return runtime.NumGoroutine() <= goroutines })
	})
}

func TestFloodOfPingsAndCancelsFromAClientThatDoesNotReadIsBounded(t *testing.T) {
	t.Parallel()
	const queue = 64 << 10
	ws := itemsRouter(t, router.WithMaxWriteQueue(queue))
	server := wstest.Serve(t, wstest.WS.Over("unix"), ws)
	flooder, other := server.Dial(t), server.Dial(t)
	flooder.Patience *= 6 // the whole flood is one write
	const count = 100_000
	pair := []frame{event(1, "ping"), event(2, "cancel")}
	sent := inBackground(func() error { return flooder.Write(bytes.Repeat(wstest.Bytes(pair...), count)) })
	wstest.Until(t, "the queue is full", func() bool { return ws.Stats().QueuedBytes > queue/2 })
	for range 100 {
		expectNothingMore(other)
		if stats := ws.Stats(); stats.QueuedBytes > 2<<20 || stats.BlockedHandlers > 1 {
			t.Fatalf("the flood holds %d bytes and %d goroutines", stats.QueuedBytes, stats.BlockedHandlers)
		}
	}
	flooder.Expect(repeated(event(1, "pong"), count)...)
	expectSuccess(t, "the flood", sent)
}

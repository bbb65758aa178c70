package frame_test

import (
	"bytes"
	"compress/flate"
	"flag"
	"fmt"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/gobwas/ws"
	"pgregory.net/rapid"

	"github.com/pollmux/pollmux/internal/protocol"
	"github.com/pollmux/pollmux/internal/transport/ws/frame"
)

const limit = 100_000

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "6455"); err != nil { // a flag on the command line still wins
		panic(err)
	}
	os.Exit(m.Run())
}

type message struct {
	Op      frame.Op
	Payload string
}

// parse feeds stream to a parser in reads of the given sizes, over and over. Each
// read is scribbled on afterwards, as a reused buffer would be.
func parse(stream []byte, sizes ...int) (messages []message, code int) {
	parser := frame.Parser{Deflate: true}
	for i := 0; len(stream) > 0; i++ {
		read := bytes.Clone(stream[:min(len(stream), sizes[i%len(sizes)])])
		stream = stream[len(read):]
		for data := read; len(data) > 0; {
			var m frame.Message
			n, fault := parser.Next(&m, data, limit)
			if m.Compressed {
				m, fault = frame.Inflate(m, limit)
			}
			if fault != nil {
				return messages, fault.Code
			}
			if data = data[n:]; m.Op != 0 {
				messages = append(messages, message{m.Op, string(m.Payload)})
				m.Buffer.Release()
			}
		}
		clear(read)
	}
	return messages, 0
}

func clientFrame(op ws.OpCode, final, compressed bool, payload []byte) []byte {
	f := ws.NewFrame(op, final, payload)
	f.Header.Rsv = ws.Rsv(compressed, false, false)
	return ws.MustCompileFrame(ws.MaskFrameWith(f, [4]byte{0x37, 0xfa, 0x21, byte(len(payload))}))
}

func deflate(payload []byte) []byte {
	var out bytes.Buffer
	w, _ := flate.NewWriter(&out, flate.BestSpeed)
	_, _ = w.Write(payload)
	_ = w.Flush()
	return out.Bytes()[:out.Len()-4]
}

// drawStream returns valid frames, and the messages that they make.
func drawStream(t *rapid.T) (stream []byte, want []message) {
	for range rapid.IntRange(1, 6).Draw(t, "messages") {
		op := rapid.SampledFrom([]frame.Op{frame.Text, frame.Binary}).Draw(t, "op")
		text := strings.Repeat(rapid.StringN(0, 10, 40).Draw(t, "text"), rapid.SampledFrom([]int{1, 9, 2000}).Draw(t, "times"))
		payload, compressed := []byte(text), rapid.Bool().Draw(t, "compressed")
		if compressed {
			payload = deflate(payload)
		}
		for frameOp := op; ; frameOp, compressed = ws.OpContinuation, false {
			size, final := len(payload), rapid.Bool().Draw(t, "final")
			if !final {
				size = rapid.IntRange(0, size).Draw(t, "fragment")
			}
			stream, payload = append(stream, clientFrame(frameOp, final, compressed, payload[:size])...), payload[size:]
			if final {
				break
			}
			ping := rapid.SliceOfN(rapid.Byte(), 0, 125).Draw(t, "ping")
			stream, want = append(stream, clientFrame(ws.OpPing, true, false, ping)...), append(want, message{frame.Ping, string(ping)})
		}
		want = append(want, message{op, text})
	}
	return stream, want
}

var readSizes = rapid.SliceOfN(rapid.OneOf(rapid.IntRange(1, 16), rapid.IntRange(1, 70_000)), 1, 8)

func TestAnySplitGivesTheSameMessages(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stream, want := drawStream(t)
		if got, code := parse(stream, readSizes.Draw(t, "reads")...); code != 0 || !reflect.DeepEqual(got, want) {
			t.Fatalf("got %d messages and fault %d, want the %d that were sent", len(got), code, len(want))
		}
	})
}

func checkSplitsAgree(t interface{ Fatalf(string, ...any) }, stream []byte, sizes ...int) {
	want, wantCode := parse(stream, len(stream))
	if got, code := parse(stream, sizes...); code != wantCode || !reflect.DeepEqual(got, want) {
		t.Fatalf("split: %d messages, fault %d; whole: %d messages, fault %d", len(got), code, len(want), wantCode)
	}
	for _, m := range want {
		if len(m.Payload) > limit || m.Op == frame.Text && !utf8.ValidString(m.Payload) {
			t.Fatalf("an invalid message of %d bytes got through", len(m.Payload))
		}
	}
}

func TestAnySplitGivesTheSameFault(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stream, _ := drawStream(t)
		stream[rapid.IntRange(0, len(stream)-1).Draw(t, "at")] ^= 1 << rapid.IntRange(0, 7).Draw(t, "bit")
		checkSplitsAgree(t, stream, readSizes.Draw(t, "reads")...)
	})
}

func FuzzParser(f *testing.F) {
	f.Add(clientFrame(ws.OpText, true, false, []byte("κόσμε")), uint8(0), uint8(3))
	f.Add(clientFrame(ws.OpBinary, true, true, deflate(make([]byte, 2*limit))), uint8(7), uint8(200))
	f.Add(append(clientFrame(ws.OpText, false, false, []byte("\xf0\x9f")), clientFrame(0, true, false, []byte("\x98\x80"))...), uint8(1), uint8(1))
	f.Add(clientFrame(ws.OpClose, true, false, []byte("\x03\xe8bye")), uint8(2), uint8(0))
	f.Fuzz(func(t *testing.T, stream []byte, first, second uint8) {
		checkSplitsAgree(t, stream, int(first)+1, int(second)+1)
	})
}

func TestHeldMemoryFollowsArrivedBytes(t *testing.T) {
	var parser frame.Parser
	start := clientFrame(ws.OpBinary, true, false, make([]byte, limit))[:100]
	if _, fault := parser.Next(new(frame.Message), start, limit); fault != nil || !parser.Unfinished() || parser.Held() > 512 {
		t.Fatalf("100 bytes of a large frame hold %d bytes, fault %v", parser.Held(), fault)
	}
}

// The payloads are the examples of RFC 7692, section 7.2.3.
func TestInflatesEveryKindOfBlock(t *testing.T) {
	for name, payload := range map[string]string{
		"fixed codes": "\xf2\x48\xcd\xc9\xc9\x07\x00",
		"stored":      "\x00\x05\x00\xfa\xff\x48\x65\x6c\x6c\x6f\x00",
		"final block": "\xf3\x48\xcd\xc9\xc9\x07\x00\x00",
		"two blocks":  "\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00",
	} {
		got, code := parse(clientFrame(ws.OpText, true, true, []byte(payload)), 3)
		if code != 0 || len(got) != 1 || got[0].Payload != "Hello" {
			t.Errorf("%s: got %q, fault %d", name, got, code)
		}
	}
}

// readFrame has gobwas/ws parse wire, which must be exactly one frame.
func readFrame(wire []byte) (ws.Frame, error) {
	rest := bytes.NewBuffer(wire)
	header, err := ws.ReadHeader(rest)
	if err == nil && header.Length != int64(rest.Len()) {
		err = fmt.Errorf("the header says %d bytes, and %d follow", header.Length, rest.Len())
	}
	return ws.Frame{Header: header, Payload: rest.Bytes()}, err
}

func TestServerFramesAreReadByAnotherLibrary(t *testing.T) {
	for _, size := range []int{0, 125, 126, 511, 512, 65535, 65536} {
		for _, compress := range []bool{false, true} {
			want := bytes.Repeat([]byte("x"), size)
			f, err := readFrame(frame.Framing{Compress: compress}.AppendFrame(nil, protocol.Text, want))
			got := f.Payload
			if f.Header.Rsv1() {
				got, err = io.ReadAll(flate.NewReader(strings.NewReader(string(got) + "\x00\x00\xff\xff\x01\x00\x00\xff\xff")))
			}
			if err != nil || !bytes.Equal(got, want) || f.Header.Rsv1() != (compress && size >= 512) {
				t.Errorf("%d bytes, compress %t: header %+v, error %v", size, compress, f.Header, err)
			}
		}
	}
}

func TestCloseFramesAreAlwaysValid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		reason := rapid.StringN(0, 100, -1).Draw(t, "reason") + string(rapid.SliceOf(rapid.Byte()).Draw(t, "junk"))
		f, err := readFrame(frame.AppendClose(nil, rapid.IntRange(990, 5010).Draw(t, "code"), reason))
		if _, _, fault := frame.ParseClose(f.Payload); err != nil || fault != nil || len(f.Payload) > 125 {
			t.Fatalf("%d bytes, error %v, fault %v", len(f.Payload), err, fault)
		}
	})
}

func TestEveryByteOfTextIsUnmaskedAndChecked(t *testing.T) {
	for size := 2; size < 300; size++ {
		for at := range size - 1 {
			for pair, valid := range map[string]bool{"é": true, "\xc3a": false} {
				text := strings.Repeat("a", at) + pair + strings.Repeat("b", size-at-2)
				stream := ws.MustCompileFrame(ws.MaskFrameWith(ws.NewTextFrame([]byte(text)), [4]byte{0x81, 2, 0xf3, 4}))
				got, code := parse(stream, len(stream))
				if valid && (code != 0 || got[0].Payload != text) || !valid && code != protocol.InvalidPayload {
					t.Fatalf("%q gave %v and the code %d", text, got, code)
				}
			}
		}
	}
}

package frame

import (
	"bytes"
	"errors"
	"io"
	"sync"
	"unicode/utf8"

	"github.com/klauspost/compress/flate"

	"github.com/pollmux/pollmux/internal/buffer"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Shorter messages gain too little from compression without a shared window.
const compressThreshold = 512

// A sender strips the first four of these bytes. The rest is an empty final block.
const streamTail = "\x00\x00\xff\xff\x01\x00\x00\xff\xff"

// A Window is how far back a compressed message may refer, as a power of two: the
// value of server_max_window_bits, from 8 to 15. Zero means FullWindow.
type Window uint8

// FullWindow is the window of a client that asked for no smaller one.
const FullWindow Window = 15

// Full reports whether a client with this window can read the frames of Framing.
func (w Window) Full() bool { return w == 0 || w == FullWindow }

// No window is kept between messages, so connections share the streams. A
// sync.Pool keeps about one of each per running worker.
var (
	deflaters [FullWindow + 1]sync.Pool // by Window
	inflaters = sync.Pool{New: func() any {
		i := new(inflater)
		i.stream = flate.NewReader(&i.source).(resettableReader)
		return i
	}}
)

type deflater struct {
	stream *flate.Writer
	out    *buffer.Buffer
}

// newDeflater drops errors, which only a bad level or window can cause.
func newDeflater(window Window) *deflater {
	d := new(deflater)
	if window == FullWindow {
		d.stream, _ = flate.NewWriter(d, flate.BestSpeed)
	} else {
		d.stream, _ = flate.NewWriterWindow(d, 1<<window)
	}
	return d
}

func (d *deflater) Write(data []byte) (int, error) {
	d.out.B = append(d.out.B, data...)
	return len(data), nil
}

type resettableReader interface {
	io.Reader
	flate.Resetter
}

type inflater struct {
	stream resettableReader
	source bytes.Reader
}

// Deflate returns payload compressed, or nil if it is better sent as it is.
func (w Window) Deflate(payload []byte) *buffer.Buffer {
	if len(payload) < compressThreshold {
		return nil
	}
	if w.Full() || len(payload) <= 1<<w {
		w = FullWindow
	}
	d, ok := deflaters[w].Get().(*deflater)
	if !ok {
		d = newDeflater(w)
	}
	defer deflaters[w].Put(d)
	out := buffer.Get(len(payload) / 2)
	d.out = out
	d.stream.Reset(d)
	_, err := d.stream.Write(payload)
	err = errors.Join(err, d.stream.Flush())
	d.out = nil
	size := len(out.B) - 4
	if err != nil || size >= len(payload) {
		out.Release()
		return nil
	}
	out.B = out.B[:size]
	return out
}

// Inflate replaces a compressed message with its contents, and stops as soon as
// they pass limit. It releases m's Buffer.
func Inflate(m Message, limit int) (Message, *Fault) {
	packed := m.Buffer
	if packed == nil {
		packed = buffer.Get(len(m.Payload) + len(streamTail))
		packed.B = append(packed.B, m.Payload...)
	}
	defer packed.Release()
	packed.B = append(packed.B, streamTail...)

	i := inflaters.Get().(*inflater)
	defer inflaters.Put(i)
	i.source.Reset(packed.B)
	out, fault := i.readAll(buffer.Get(min(4*len(m.Payload), limit)), limit)
	if fault == nil && m.Op == Text && !utf8.Valid(out.B) {
		fault = errNotUTF8
	}
	if fault != nil {
		out.Release()
		return Message{}, fault
	}
	return Message{Op: m.Op, Payload: out.B, Buffer: out}, nil
}

func (i *inflater) readAll(out *buffer.Buffer, limit int) (*buffer.Buffer, *Fault) {
	err := i.stream.Reset(&i.source, nil)
	for err == nil {
		out = out.Grow(len(out.B) + 1)
		var n int
		n, err = i.stream.Read(out.B[len(out.B):cap(out.B)])
		if out.B = out.B[:len(out.B)+n]; len(out.B) > limit {
			return out, errTooBig
		}
		if errors.Is(err, io.EOF) && i.source.Len() > len(streamTail)+1 {
			// RFC 7692 lets more blocks follow a final one, with the same window.
			err = i.stream.Reset(&i.source, out.B[max(0, len(out.B)-32<<10):])
			if limit -= 1 << 10; limit < 0 { // copying the window is work too
				return out, errTooBig
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		return out, &Fault{Code: protocol.InvalidPayload, Reason: "compressed message is not valid deflate data"}
	}
	return out, nil
}

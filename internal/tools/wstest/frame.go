package wstest

import (
	"bytes"
	"compress/flate"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"strings"
)

// The parts of a frame's first byte.
const (
	OpContinuation = 0x0
	OpText         = 0x1
	OpBinary       = 0x2
	OpClose        = 0x8
	OpPing         = 0x9
	OpPong         = 0xa

	Fin  = 0x80
	Rsv1 = 0x40
	Rsv2 = 0x20
	Rsv3 = 0x10
)

var mask = [4]byte{0x37, 0xfa, 0x21, 0x3d}

// Frame is a frame in either direction, valid or not.
type Frame struct {
	First   byte // flags and opcode
	Payload string
}

// Text returns a whole text message.
func Text(payload string) Frame { return Frame{Fin | OpText, payload} }

// Binary returns a whole binary message.
func Binary(payload string) Frame { return Frame{Fin | OpBinary, payload} }

// Ping returns a Ping frame.
func Ping(payload string) Frame { return Frame{Fin | OpPing, payload} }

// Pong returns a Pong frame.
func Pong(payload string) Frame { return Frame{Fin | OpPong, payload} }

// Close returns a Close frame.
func Close(code int, reason string) Frame {
	return Frame{Fin | OpClose, string([]byte{byte(code >> 8), byte(code)}) + reason}
}

// Compressed returns a whole message under permessage-deflate.
func Compressed(op byte, payload string) Frame {
	var packed bytes.Buffer
	w := must(flate.NewWriter(&packed, flate.DefaultCompression))
	must(0, errors.Join(errorOf(io.WriteString(w, payload)), w.Flush()))
	return Frame{Fin | Rsv1 | op, strings.TrimSuffix(packed.String(), syncFlush)}
}

const syncFlush = "\x00\x00\xff\xff"

func errorOf(_ int, err error) error { return err }

// Inflated returns the contents of a compressed frame. It fails unless the
// payload ends in a sync flush without its last four bytes.
func (f Frame) Inflated() (string, error) {
	const finalBlock = "\x01" + syncFlush
	source := strings.NewReader(f.Payload + syncFlush + finalBlock)
	contents, err := io.ReadAll(flate.NewReader(source))
	if err == nil && source.Len() > 0 {
		err = errors.New("the payload has a final deflate block")
	}
	return string(contents), err
}

// Code returns the status of a Close frame, 1005 if it has none, and 0 for other frames.
func (f Frame) Code() int {
	switch {
	case f.First != Fin|OpClose:
		return 0
	case len(f.Payload) < 2:
		return 1005
	default:
		return int(f.Payload[0])<<8 | int(f.Payload[1])
	}
}

func (f Frame) String() string {
	if code := f.Code(); code != 0 {
		return fmt.Sprintf("Close %d %q", code, f.Payload[min(2, len(f.Payload)):])
	}
	return fmt.Sprintf("frame %#02x of %d bytes %.80q", f.First, len(f.Payload), f.Payload)
}

// Header returns the header of a masked frame that claims size bytes.
func Header(first byte, size uint64) []byte {
	var header []byte
	switch {
	case size < 126:
		header = []byte{first, 0x80 | byte(size)}
	case size < 1<<16:
		header = binary.BigEndian.AppendUint16([]byte{first, 0x80 | 126}, uint16(size))
	default:
		header = binary.BigEndian.AppendUint64([]byte{first, 0x80 | 127}, size)
	}
	return append(header, mask[:]...)
}

// Bytes returns frames as a client sends them.
func Bytes(frames ...Frame) (stream []byte) {
	for _, f := range frames {
		stream = append(stream, Header(f.First, uint64(len(f.Payload)))...)
		start := len(stream)
		stream = append(stream, f.Payload...)
		for i := range len(f.Payload) {
			stream[start+i] ^= mask[i%4]
		}
	}
	return stream
}

// readFrame reads a server's frame, and refuses a mask or a padded length.
func readFrame(r io.Reader) (Frame, error) {
	var header [8]byte
	if _, err := io.ReadFull(r, header[:2]); err != nil {
		return Frame{}, err
	}
	first, size := header[0], uint64(header[1])
	var width int
	var shortest uint64
	switch {
	case size > 127:
		return Frame{}, fmt.Errorf("the server masked a frame: % x", header[:2])
	case size == 126:
		width, shortest = 2, 126
	case size == 127:
		width, shortest = 8, 1<<16
	}
	if width > 0 {
		clear(header[:])
		if _, err := io.ReadFull(r, header[8-width:]); err != nil {
			return Frame{}, fmt.Errorf("in a frame's header: %w", err)
		}
		size = binary.BigEndian.Uint64(header[:])
	}
	if size < shortest || size > 64<<20 {
		return Frame{}, fmt.Errorf("the server sent the length %d in %d bytes", size, width)
	}
	payload := make([]byte, size)
	if _, err := io.ReadFull(r, payload); err != nil {
		return Frame{}, fmt.Errorf("in a frame of %d bytes: %w", size, err)
	}
	return Frame{first, string(payload)}, nil
}

package load

import (
	"bytes"
	"compress/flate"
	"io"
	"slices"
)

const (
	deflateOffer = "permessage-deflate; server_no_context_takeover; client_no_context_takeover"
	flushMarker  = "\x00\x00\xff\xff" // left off the wire by RFC 7692, section 7.2.1
	finalBlock   = "\x01\x00\x00\xff\xff"
)

func deflate(payload []byte) []byte {
	// The level is valid and a bytes.Buffer takes every write, so nothing fails.
	var packed bytes.Buffer
	w, _ := flate.NewWriter(&packed, flate.DefaultCompression)
	_, _ = w.Write(payload)
	_ = w.Flush()
	return bytes.TrimSuffix(packed.Bytes(), []byte(flushMarker))
}

// inflater remembers its last message: without context takeover a server packs
// the same payload into the same bytes, and comparing those is enough.
type inflater struct {
	packed, plain []byte
}

func (f *inflater) inflate(packed []byte) ([]byte, error) {
	if bytes.Equal(packed, f.packed) {
		return f.plain, nil
	}
	whole := slices.Concat(packed, []byte(flushMarker+finalBlock))
	plain, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(whole)), maxIncoming))
	if err != nil {
		return nil, err
	}
	f.packed, f.plain = whole[:len(packed)], plain
	return plain, nil
}

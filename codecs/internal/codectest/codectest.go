// Package codectest holds the checks that the tests of all codecs share.
package codectest

import (
	"bytes"
	"encoding/hex"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/protocol"
)

// Fields is a decoded envelope in a form that compares with ==.
type Fields struct {
	ID, Path, Payload string
	NumericID         bool
}

// Decode splits frame with c, and fails the test if that changed the frame, or
// found an event that MayHaveEvent denies.
func Decode(t testing.TB, c *protocol.Codec, frame []byte) (Fields, error) {
	t.Helper()
	lent := slices.Clip(bytes.Clone(frame))
	e, err := c.Decode(lent)
	if !bytes.Equal(lent, frame) {
		t.Fatalf("Decode changed %q to %q", frame, lent)
	}
	if (len(e.Event) > 0 || e.BadEvent) && !c.MayHaveEvent(lent) {
		t.Fatalf("MayHaveEvent missed the event of %q", frame)
	}
	return Fields{ID: string(e.ID), Path: string(e.Path), Payload: string(e.Payload), NumericID: e.NumericID}, err
}

// Append returns the envelope of value, and fails the test unless it was added
// after what the buffer held. An error must add nothing.
func Append(t testing.TB, c *protocol.Codec, id codecs.ID, value any) ([]byte, error) {
	t.Helper()
	const earlier = "earlier output"
	out, err := c.Append([]byte(earlier), codecs.Header{ID: id}, value)
	envelope, kept := bytes.CutPrefix(out, []byte(earlier))
	if !kept || err != nil && len(envelope) > 0 {
		t.Fatalf("Append(%q, %T) = %q, %v", earlier, value, out, err)
	}
	return envelope, err
}

// Unmarshal decodes a copy of payload and then overwrites the copy, as the next
// read does to a frame, which spoils a result that points into it.
func Unmarshal(t testing.TB, c *protocol.Codec, payload []byte, into any) error {
	t.Helper()
	lent := bytes.Clone(payload)
	err := c.Unmarshal(lent, into)
	for i := range lent {
		lent[i] = '#'
	}
	return err
}

// WantError fails the test unless err mentions cause.
func WantError(t testing.TB, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("got error %v, want one with %q", err, cause)
	}
}

// WantProportionate fails the test if f allocates much more than size bytes of input justify.
func WantProportionate(t testing.TB, size int, f func()) {
	t.Helper()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > uint64(256<<10+16*size) {
		t.Errorf("%d bytes of input allocated %d bytes", size, allocated)
	}
}

// WantAllocations fails the test if a call of f allocates more than limit times.
// It counts the best of many calls, because the race detector makes pools drop items.
func WantAllocations(t testing.TB, limit float64, f func()) {
	t.Helper()
	fewest := testing.AllocsPerRun(1, f)
	for range 50 {
		fewest = min(fewest, testing.AllocsPerRun(1, f))
	}
	if fewest > limit {
		t.Errorf("%v allocations, want at most %v", fewest, limit)
	}
}

// Bytes builds a frame from pairs of hexadecimal digits and 'quoted' text.
func Bytes(spelling string) []byte {
	var frame []byte
	for i, part := range strings.Split(spelling, "'") {
		if i%2 == 1 {
			frame = append(frame, part...)
			continue
		}
		decoded, err := hex.DecodeString(strings.ReplaceAll(part, " ", ""))
		if err != nil {
			panic(err)
		}
		frame = append(frame, decoded...)
	}
	return frame
}

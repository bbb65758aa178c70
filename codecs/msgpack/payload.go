package msgpack

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/vmihailenco/msgpack/v5"
)

func (d *dialect) Unmarshal(payload []byte, into any) error {
	// The library allocates what a header claims, and recurses without limit.
	s := scanner{data: payload, findDecoys: true}
	var err error
	if !s.value(new(head), 0) {
		err = s.fault
	} else if err = s.end(); err == nil {
		err = d.convert(payload, s.decoys, into)
	}
	if err != nil {
		return fmt.Errorf("invalid MessagePack payload: %w", err)
	}
	return nil
}

// A reader feeds a scanned payload to its decoder, which takes the first byte of
// each value through ReadByte and the body of an extension through Read.
type reader struct {
	bytes.Reader
	decoder *msgpack.Decoder
	dialect *dialect
	decoys  []int
	last    int // the offset of the latest ReadByte
}

var readers = sync.Pool{New: func() any { return &reader{decoder: msgpack.NewDecoder(nil)} }}

var errDecoy = errors.New("found an extension where a map belongs")

func (r *reader) ReadByte() (byte, error) {
	r.last = int(r.Size()) - r.Len()
	if _, found := slices.BinarySearch(r.decoys, r.last); found {
		return 0, errDecoy
	}
	return r.Reader.ReadByte()
}

// convert fills into from a scanned payload. A reader that failed is not reused,
// because its decoder may be left in mid-value.
func (d *dialect) convert(payload []byte, decoys []int, into any) (err error) {
	defer func() {
		// Some mistyped input panics in the library, such as an array as a map's key.
		if cause := recover(); cause != nil {
			err = fmt.Errorf("it does not fit %T: %v", into, cause)
		}
	}()
	r := readers.Get().(*reader)
	r.Reset(payload)
	r.decoys, r.dialect = decoys, d
	r.decoder.Reset(r)
	r.decoder.SetCustomStructTag(d.fallbackTag)
	if err := r.value(into); err != nil {
		if r.last < len(payload) && strings.Contains(err.Error(), fmt.Sprintf("code=%x ", payload[r.last])) {
			return fmt.Errorf("found %v at offset %d: %w", layouts[payload[r.last]].kind, r.last, err)
		}
		return err
	}
	r.Reset(nil)
	r.decoys = nil
	readers.Put(r)
	return nil
}

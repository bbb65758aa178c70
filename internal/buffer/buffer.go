// Package buffer recycles byte slices in power-of-two sizes.
package buffer

import (
	"math/bits"
	"sync"
)

const (
	minShift = 8  // 256 bytes
	maxShift = 22 // 4 MiB; larger buffers are left to the collector
)

var pools [maxShift + 1]sync.Pool

// Buffer holds recycled bytes. Its owner may reslice B or append to it.
type Buffer struct{ B []byte }

// Get returns an empty Buffer with room for at least size bytes.
func Get(size int) *Buffer {
	shift := bits.Len(uint(max(size, 1<<minShift) - 1))
	if shift <= maxShift {
		if b, ok := pools[shift].Get().(*Buffer); ok {
			return b
		}
	}
	return &Buffer{B: make([]byte, 0, 1<<shift)}
}

// Copy returns a Buffer that holds a copy of data.
func Copy(data []byte) *Buffer {
	b := Get(len(data))
	b.B = append(b.B, data...)
	return b
}

// Grow returns a Buffer with b's contents and room for size bytes in all.
// b may be nil, and must not be used afterwards.
func (b *Buffer) Grow(size int) *Buffer {
	if b == nil {
		return Get(size)
	}
	if size <= cap(b.B) {
		return b
	}
	larger := Get(size)
	larger.B = append(larger.B, b.B...)
	b.Release()
	return larger
}

// Release recycles b, which may be nil. Nothing may use its bytes afterwards.
func (b *Buffer) Release() {
	if b != nil {
		b.recycle()
	}
}

func (b *Buffer) recycle() {
	if shift := bits.Len(uint(cap(b.B))) - 1; shift >= minShift && shift <= maxShift {
		b.B = b.B[:0]
		pools[shift].Put(b)
	}
}

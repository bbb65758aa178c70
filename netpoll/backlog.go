package netpoll

import "github.com/pollmux/pollmux/internal/buffer"

// backlog holds what the socket would not take. It exists only while it has
// bytes, and is guarded by its connection's mu.
type backlog struct {
	chunks     []chunk
	offset     int           // bytes of chunks[0] already written
	offered    int           // the sum over chunks
	tlsReplies int           // bytes that crypto/tls has added of its own accord
	room       chan struct{} // closed when the backlog has shrunk or gone
	swept      bool          // a sweep has seen it
}

type chunk struct {
	*buffer.Buffer
	offered int // how many of its unwritten bytes came from Offer; they count as its last
}

// append sizes new chunks by queued, the bytes in the backlog with data.
func (b *backlog) append(data []byte, queued int) {
	for len(data) > 0 {
		last := len(b.chunks) - 1
		if last < 0 || len(b.chunks[last].B) == cap(b.chunks[last].B) {
			b.chunks = append(b.chunks, chunk{Buffer: buffer.Get(min(queued, chunkSize))})
			last++
		}
		tail := b.chunks[last]
		n := min(len(data), cap(tail.B)-len(tail.B))
		tail.B, data = append(tail.B, data[:n]...), data[n:]
	}
}

// markOffered notes that the last n bytes came from Offer.
func (b *backlog) markOffered(n int) {
	b.offered += n
	for i := len(b.chunks) - 1; n > 0; i-- {
		part := min(n, len(b.chunks[i].B))
		b.chunks[i].offered += part
		n -= part
	}
}

// next returns the bytes to write next. They stay as they are until advance.
func (b *backlog) next() []byte { return b.chunks[0].B[b.offset:] }

// advance drops n bytes of next.
func (b *backlog) advance(n int) {
	b.offset += n
	head, left := &b.chunks[0], len(b.next())
	if gone := head.offered - left; gone > 0 {
		head.offered -= gone
		b.offered -= gone
	}
	if left == 0 {
		head.Release()
		*head = chunk{}
		b.chunks, b.offset = b.chunks[1:], 0
	}
}

func (b *backlog) release() {
	for _, chunk := range b.chunks {
		chunk.Release()
	}
}

func (b *backlog) wakeSenders() {
	if b.room != nil {
		close(b.room)
		b.room = nil
	}
}

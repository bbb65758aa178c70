package nats

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/broker"
)

// A stored message is a packet, or empty for a mark, with these headers.
// docs/formats.md gives the layout.
const (
	headerVersion = "Pollmux-Version"
	headerTag     = "Pollmux-Tag"
	layoutVersion = "1"
)

func (l *link) Append(ctx context.Context, room string, tag uint64, packet []byte, keep broker.Retention) (broker.Position, error) {
	return l.AppendOnce(ctx, room, "", 0, tag, packet, keep)
}

// AppendOnce leaves it to the stream to refuse a repeat. An empty key is none.
func (l *link) AppendOnce(ctx context.Context, room, key string, window time.Duration, tag uint64, packet []byte, keep broker.Retention) (at broker.Position, err error) {
	subject, packet := l.subjects.log().of(room), bytes.Clone(packet)
	err = l.withStream(ctx, keep, func(s *streamState) error {
		if s.keyWindow < window {
			l.stream.state.CompareAndSwap(s, nil) // an operator may have raised it by the next call
			return fmt.Errorf("stream %s remembers keys for %v: raise its duplicate_window to %v", l.subjects.stream(), s.keyWindow, window)
		}
		entry := newEntry(subject, tag, packet)
		if key != "" {
			entry.Header.Set(natsgo.MsgIdHdr, messageID(subject, key))
		}
		// The stream takes the mark only if the log is empty. It costs no round trip.
		ack, err := l.call(ctx, &request{before: newMark(subject, 0), msg: entry})
		if err == nil && !ack.Duplicate {
			at = broker.Position{Seq: ack.Seq, Tag: tag}
		}
		return err
	})
	return at, err
}

// messageID is short and fit for a header, whatever the key. A subject has no space.
func messageID(subject, key string) string {
	sum := sha256.Sum256([]byte(subject + " " + key))
	return hex.EncodeToString(sum[:16])
}

func newEntry(subject string, tag uint64, packet []byte) *natsgo.Msg {
	header := natsgo.Header{headerVersion: {layoutVersion}, headerTag: {strconv.FormatUint(tag, 10)}}
	return &natsgo.Msg{Subject: subject, Header: header, Data: packet}
}

// newMark returns a mark that is stored only if the log's newest entry is number head.
func newMark(subject string, head uint64) *natsgo.Msg {
	mark := newEntry(subject, max(rand.Uint64(), 1), nil)
	mark.Header.Set(natsgo.ExpectedLastSubjSeqHdr, strconv.FormatUint(head, 10))
	return mark
}

// tagOf returns zero unless the headers are those of an entry that this release can read.
func tagOf(header natsgo.Header) uint64 {
	if header.Get(headerVersion) != layoutVersion {
		return 0
	}
	return number(header, headerTag)
}

// number returns zero for a header that is missing or malformed.
func number(header natsgo.Header, name string) uint64 {
	n, err := strconv.ParseUint(header.Get(name), 10, 64)
	if err != nil {
		return 0
	}
	return n
}

// packetOf returns the data of a live message, as an entry if the stream republished it.
func packetOf(msg *natsgo.Msg) []byte {
	tag := tagOf(msg.Header)
	if tag == 0 {
		return msg.Data
	}
	at := broker.Position{Seq: number(msg.Header, natsgo.JSSequence), Tag: tag}
	return broker.Entry(msg.Data, at, broker.Position{Seq: number(msg.Header, natsgo.JSLastSequence)})
}

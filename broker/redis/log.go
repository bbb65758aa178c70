package redis

import (
	"context"
	_ "embed"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
)

//go:embed log.lua
var logSource string

var logScript = goredis.NewScript(logSource)

func (l *link) Append(ctx context.Context, room string, tag uint64, packet []byte, keep broker.Retention) (broker.Position, error) {
	key := l.logKey(room)
	args := append(scriptArgs("append", keep), tag, packet, uint64(keep.Size)+1, l.channel(room))
	cmd := sendOnce(ctx, l.client, append([]any{"evalsha", logScript.Hash(), 1, key}, args...)...)
	if goredis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
		cmd = sendOnce(ctx, l.client, append([]any{"eval", logSource, 1, key}, args...)...)
	}
	id, err := cmd.Text()
	if err != nil {
		return broker.Position{}, l.withCure(err, key)
	}
	return parseID(id), nil
}

func (l *link) Read(ctx context.Context, room string, from broker.Position, limit int, keep broker.Retention) (entries [][]byte, head broker.Position, found bool, err error) {
	key, start := l.logKey(room), ""
	if from != (broker.Position{}) {
		start = fmt.Sprintf("%d-%d", from.Seq, from.Tag)
	}
	args := append(scriptArgs("read", keep), start, min(max(limit, 0), math.MaxInt32-1)+1)
	reply, err := logScript.Run(ctx, l.client, []string{key}, args...).Slice()
	if err != nil {
		return nil, head, false, l.withCure(err, key)
	}
	headID, stored := splitPair(reply)
	if start == "" {
		slices.Reverse(stored)
	}

	// The first stored entry only gives the position of the second's predecessor.
	var previous broker.Position
	for i, item := range stored {
		id, fields := splitPair(item)
		at := parseID(id)
		if i > 0 {
			packet, ok := packetOf(fields)
			if !ok {
				return nil, head, false, fmt.Errorf("entry %s of key %q is not of version 1: upgrade this node, or delete the key", id, key)
			}
			entries = append(entries, broker.Entry([]byte(packet), at, previous))
		}
		previous = at
	}
	return entries, parseID(headID), len(stored) > 0, nil
}

// scriptArgs returns the arguments that both actions of the script start with.
func scriptArgs(action string, keep broker.Retention) []any {
	return []any{action, keep.TTL.Milliseconds() + 1, max(rand.Uint64(), 1)}
}

// splitPair takes apart an id and a list, the shape of both the script's reply and an entry.
func splitPair(reply any) (id string, list []any) {
	if pair, _ := reply.([]any); len(pair) == 2 {
		id, _ = pair[0].(string)
		list, _ = pair[1].([]any)
	}
	return id, list
}

// packetOf allows more fields after the two that it knows.
func packetOf(fields []any) (packet string, ok bool) {
	if len(fields) < 4 || fields[0] != "version" || fields[1] != "1" || fields[2] != "packet" {
		return "", false
	}
	packet, ok = fields[3].(string)
	return packet, ok
}

// parseID reads the id of a stream's entry, which Redis keeps as two 64-bit numbers.
func parseID(id string) (p broker.Position) {
	seq, tag, _ := strings.Cut(id, "-")
	p.Seq, _ = strconv.ParseUint(seq, 10, 64)
	p.Tag, _ = strconv.ParseUint(tag, 10, 64)
	return p
}

// withCure adds what to do about an error that only an operator can mend.
func (s service) withCure(err error, key string) error {
	mentions := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(err.Error(), word) })
	}
	switch {
	case mentions("NOPERM", "The user executing the script", "ACL failure", "unknown command"):
		return fmt.Errorf("%w: history needs scripts and streams; give the Redis user "+
			"+eval +evalsha +xadd +xrange +xrevrange +pexpire +publish ~%s &%s", err, s.logKey("*"), s.channel("*"))
	case mentions("maxmemory"):
		return fmt.Errorf("%w: raise maxmemory, keep less history, or let Redis evict logs with a maxmemory-policy such as volatile-lru", err)
	case mentions("WRONGTYPE"):
		return fmt.Errorf("%w: key %q is not a room's log; delete it, or choose another prefix", err, key)
	}
	return err
}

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
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
)

//go:embed log.lua
var logSource string

var logScript = goredis.NewScript(logSource)

func (l *link) Append(ctx context.Context, room string, tag uint64, packet []byte, keep broker.Retention) (broker.Position, error) {
	return l.append(ctx, room, keep, []any{1, l.logKey(room)}, tag, packet)
}

func (l *link) AppendOnce(ctx context.Context, room, key string, window time.Duration, tag uint64, packet []byte, keep broker.Retention) (broker.Position, error) {
	return l.append(ctx, room, keep, []any{2, l.logKey(room), l.onceKey(room, key)}, tag, packet, window.Milliseconds()+1)
}

// append takes the script's keys after their number.
func (l *link) append(ctx context.Context, room string, keep broker.Retention, keys []any, args ...any) (broker.Position, error) {
	seen := l.seen.newest(room, keep.TTL)
	command := slices.Concat([]any{"evalsha", logScript.Hash()}, keys, l.scriptArgs("append", room, seen, keep), args)
	cmd := l.sendOnce(ctx, l.client, command...)
	if goredis.HasErrorPrefix(cmd.Err(), "NOSCRIPT") {
		command[0], command[1] = "eval", logSource
		cmd = l.sendOnce(ctx, l.client, command...)
	}
	id, err := cmd.Text()
	if err != nil {
		return broker.Position{}, l.scriptFailed(ctx, err, room)
	}
	at := parseID(id)
	l.seen.replace(room, seen, at)
	return at, nil
}

func (l *link) Start(ctx context.Context, room string, keep broker.Retention) (broker.Position, error) {
	args := l.scriptArgs("start", room, l.seen.newest(room, keep.TTL), keep)
	id, err := logScript.Run(ctx, l.client, []string{l.logKey(room)}, args...).Text()
	if err != nil {
		return broker.Position{}, l.scriptFailed(ctx, err, room)
	}
	return parseID(id), nil
}

func (l *link) Read(ctx context.Context, room string, from broker.Position, limit int, keep broker.Retention) (entries [][]byte, head broker.Position, found bool, err error) {
	page, err := l.ReadPage(ctx, room, from, limit, math.MaxInt, keep)
	return page.Entries, page.Head, page.Found, err
}

func (l *link) ReadPage(ctx context.Context, room string, from broker.Position, limit, maxBytes int, keep broker.Retention) (broker.Page, error) {
	key, seen := l.logKey(room), l.seen.newest(room, keep.TTL)
	args := append(l.scriptArgs("read", room, seen, keep), formatID(from), limit, max(maxBytes, 1))
	reply, err := logScript.Run(ctx, l.client, []string{key}, args...).Slice()
	if err == nil && len(reply) != 3 {
		err = fmt.Errorf("the script answered with %d values", len(reply))
	}
	if err != nil {
		return broker.Page{}, l.scriptFailed(ctx, err, room)
	}
	head, _ := reply[0].(string)
	stored, _ := reply[2].([]any)
	page := broker.Page{Head: parseID(head), Found: len(stored) > 0, Cut: reply[1] == int64(1)}
	l.seen.replace(room, seen, page.Head)
	if from == (broker.Position{}) {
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
				return broker.Page{}, fmt.Errorf("entry %s of key %q is not of version 1: upgrade this node, or delete the key", id, key)
			}
			page.Entries = append(page.Entries, broker.Entry([]byte(packet), at, previous))
		}
		previous = at
	}
	return page, nil
}

// scriptArgs returns the arguments that all actions of the script start with.
func (l *link) scriptArgs(action, room string, seen broker.Position, keep broker.Retention) []any {
	return []any{action, keep.TTL.Milliseconds() + 1, uint64(keep.Size) + 1, l.channel(room), max(rand.Uint64(), 1), formatID(seen)}
}

func (l *link) scriptFailed(ctx context.Context, err error, room string) error {
	if goredis.IsReadOnlyError(err) {
		return l.leaveReplica(ctx, err)
	}
	return l.withCure(err, l.logKey(room))
}

// splitPair takes an entry apart.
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

// formatID undoes parseID. The zero Position is "".
func formatID(p broker.Position) string {
	if p == (broker.Position{}) {
		return ""
	}
	return strconv.FormatUint(p.Seq, 10) + "-" + strconv.FormatUint(p.Tag, 10)
}

// withCure adds what to do about an error that only an operator can mend.
func (s service) withCure(err error, key string) error {
	mentions := func(words ...string) bool {
		return slices.ContainsFunc(words, func(word string) bool { return strings.Contains(err.Error(), word) })
	}
	switch {
	case mentions("NOPERM", "The user executing the script", "ACL failure", "unknown command"):
		return fmt.Errorf("%w: history needs scripts and streams; give the Redis user "+
			"+eval +evalsha +xadd +xrange +xrevrange +pexpire +publish ~%s &%s, and for keyed values +set ~%s",
			err, s.logKey("*"), s.channel("*"), s.prefix+onceInfix+"*")
	case mentions("maxmemory"):
		return fmt.Errorf("%w: raise maxmemory, keep less history, or let Redis evict logs with a maxmemory-policy such as volatile-lru", err)
	case mentions("WRONGTYPE"):
		return fmt.Errorf("%w: key %q is not a room's log; delete it, or choose another prefix", err, key)
	}
	return err
}

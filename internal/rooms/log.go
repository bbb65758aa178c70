package rooms

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/internal/rooms/history"
)

// relayedLog is a link's log, with the relay's deadlines and errors. After an error
// the link may still be writing a result, so no method then reads that.
type relayedLog struct {
	relay     *relay
	link      broker.LogLink
	keep      broker.Retention
	keyWindow time.Duration
}

func unsupported(link broker.Link, feature, needs string) error {
	return fmt.Errorf("pollmux: %s: the broker's link, a %T, is no broker.%s: %w", feature, link, needs, errors.ErrUnsupported)
}

func (l relayedLog) Restored() <-chan struct{} { return l.link.Restored() }

func (l relayedLog) Append(deadline time.Time, room, key string, tag uint64, packet []byte) (added bool, err error) {
	keyed, ok := l.link.(broker.KeyedLink)
	if key != "" && !ok {
		return false, unsupported(l.link, "Keyed", "KeyedLink")
	}
	var at history.Position
	err = l.relay.call(deadline, "publish to", room, func(ctx context.Context) (err error) {
		if key == "" {
			at, err = l.link.Append(ctx, room, tag, packet, l.keep)
		} else {
			at, err = keyed.AppendOnce(ctx, room, key, l.keyWindow, tag, packet, l.keep)
		}
		return err
	})
	if err != nil && key != "" {
		return false, unavailable{err} // the key makes another try safe
	}
	return err == nil && (key == "" || at.Seq != 0), err
}

func (l relayedLog) Read(deadline time.Time, room string, from history.Position, limit, maxBytes int) (broker.Page, error) {
	var page broker.Page
	err := l.relay.call(deadline, "read the history of", room, func(ctx context.Context) (err error) {
		if paged, ok := l.link.(broker.PagedLink); ok {
			page, err = paged.ReadPage(ctx, room, from, limit, maxBytes, l.keep)
		} else {
			page, err = l.readUnpaged(ctx, room, from, limit)
		}
		if err == nil && page.Head.Seq == 0 {
			err = errors.New("the link gave no head")
		}
		return err
	})
	if err != nil {
		return broker.Page{}, err
	}
	return page, nil
}

// readUnpaged can bound only the number of entries that follow a position.
func (l relayedLog) readUnpaged(ctx context.Context, room string, from history.Position, limit int) (page broker.Page, err error) {
	if from.Seq != 0 {
		limit = min(limit, 256)
	}
	page.Entries, page.Head, page.Found, err = l.link.Read(ctx, room, from, limit, l.keep)
	return page, err
}

// Start needs a link for which canStart has returned nil.
func (l relayedLog) Start(deadline time.Time, room string) (history.Position, error) {
	var start history.Position
	err := l.relay.call(deadline, "read the history of", room, func(ctx context.Context) (err error) {
		start, err = l.link.(broker.PagedLink).Start(ctx, room, l.keep)
		return err
	})
	if err != nil {
		return history.Position{}, err
	}
	return start, nil
}

// canStart refuses a request from the start of a log that cannot tell where that is.
func (h *Hub) canStart(request FollowRequest) error {
	if h.relay != nil && request.FromStart {
		if _, ok := h.relay.link.(broker.PagedLink); !ok {
			return unsupported(h.relay.link, "FromStart", "PagedLink")
		}
	}
	return nil
}

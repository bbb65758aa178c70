package admin

import (
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"time"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/router"
)

const (
	maxBatch = 1000
	// failingTime is how long a batch waits for publishes that fail, before it skips the rest.
	failingTime = 4 * time.Second
	// maxReason is what a close frame holds.
	maxReason = 123
)

// publication is an item of a batch that has passed all checks.
type publication struct {
	room  string
	value any
}

// failedItem says what became of an item that may not have reached everyone.
type failedItem struct {
	Index int    `json:"index"`
	Code  string `json:"code"`
	Error string `json:"error"`
}

func (h *handler) publish(r *http.Request) (answer, error) {
	body, err := readJSON(r)
	if err != nil {
		return nil, err
	}
	items, isBatch := []json.RawMessage{body}, body[0] == '['
	if isBatch {
		if items, err = splitBatch(body); err != nil {
			return nil, err
		}
	}
	batch := make([]publication, len(items))
	for i, item := range items {
		if batch[i], err = h.check(item); err != nil && isBatch {
			return answer{"index": i, "published": 0}, fmt.Errorf("item %d: %w", i, err)
		} else if err != nil {
			return nil, err
		}
	}
	return h.publishInOrder(batch)
}

func (h *handler) check(item json.RawMessage) (p publication, err error) {
	var path, key string
	var data json.RawMessage
	if err := (fields{"room": &p.room, "data": &data, "path": &path, "key": &key}).decode(item); err != nil {
		return p, err
	}
	if err := required("room", p.room); err != nil {
		return p, err
	}
	if data == nil {
		return p, badRequest(`"data" is missing`)
	}
	if len(key) > rooms.MaxKeyLength {
		return p, badRequest(`"key" is longer than %d bytes`, rooms.MaxKeyLength)
	}
	if p.value = codecs.JSONText(data); path != "" {
		p.value = router.Named(path, p.value)
	}
	if key != "" {
		p.value = router.Keyed(key, p.value)
	}
	return p, h.ws.Publish(p.room, rooms.Trial{Value: p.value})
}

func (h *handler) publishInOrder(batch []publication) (answer, error) {
	var worst *failure
	var wasted time.Duration
	failed := []failedItem{}
	for i, p := range batch {
		if wasted >= failingTime {
			failed = append(failed, failedItem{i, "skipped", "not tried, after the failures before it"})
			continue
		}
		began := time.Now()
		if err := h.ws.Publish(p.room, p.value); err != nil {
			f := classify(err)
			failed, wasted = append(failed, failedItem{i, f.code, f.message}), wasted+time.Since(began)
			if worst == nil || f.status > worst.status {
				worst = f
			}
		}
	}
	result := answer{"published": len(batch) - len(failed), "failed": failed}
	switch {
	case worst == nil:
		return result, nil
	case len(batch) == 1:
		return result, worst
	}
	return result, fmt.Errorf("%d of %d items failed: %w", len(failed), len(batch), worst)
}

func (h *handler) remove(r *http.Request) (answer, error) {
	var members, room string
	err := fields{"members": &members, "room": &room}.read(r)
	if err = cmp.Or(err, required("members", members), required("room", room)); err != nil {
		return nil, err
	}
	return nil, h.ws.Remove(members, room)
}

func (h *handler) disconnect(r *http.Request) (answer, error) {
	var room, reason string
	status := float64(router.StatusNormalClosure)
	err := fields{"room": &room, "status": &status, "reason": &reason}.read(r)
	switch err = cmp.Or(err, required("room", room)); {
	case err != nil:
		return nil, err
	case !maySend(status):
		return nil, badRequest(`"status" must be from 1000 to 1003, 1007 to 1014, or 3000 to 4999, not %v`, status)
	case len(reason) > maxReason:
		return nil, badRequest(`"reason" is longer than %d bytes`, maxReason)
	}
	return nil, h.ws.Disconnect(room, router.Status(status), reason)
}

// maySend reports whether a close frame may hold a status.
func maySend(status float64) bool {
	return status == math.Trunc(status) &&
		(status >= 1000 && status <= 1003 || status >= 1007 && status <= 1014 || status >= 3000 && status <= 4999)
}

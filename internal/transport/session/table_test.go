package session

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// sleeper serves a request for Number minutes.
type sleeper struct{ expired chan struct{} }

func (sleeper) Serve(_ context.Context, r Request) Response {
	time.Sleep(time.Duration(r.Number) * time.Minute)
	return Response{Status: 200}
}

func (s sleeper) Expire() { close(s.expired) }

func TestTheTableIsBoundedAndOnlyIdleSessionsExpire(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table, s := NewTable(cluster.New(cluster.Config{}), "test"), sleeper{make(chan struct{})}
		began := time.Now()
		id, err := table.Add(t.Context(), s, time.Minute, 1)
		if _, full := table.Add(t.Context(), s, time.Minute, 1); err != nil || !errors.Is(full, ErrFull) {
			t.Fatalf("got %v and %v", err, full)
		}
		if _, err := table.Do(t.Context(), id, Request{Number: 5}); err != nil {
			t.Fatal(err)
		}
		if <-s.expired; time.Since(began) != 6*time.Minute {
			t.Errorf("it expired after %v", time.Since(began))
		}
		if _, err := table.Do(t.Context(), id, Request{}); !errors.Is(err, ErrUnknown) {
			t.Errorf("got %v", err)
		}
		if next, err := table.Add(t.Context(), s, time.Minute, 1); err != nil || next == id {
			t.Errorf("got %q, %v", next, err)
		} else {
			table.Remove(next)
		}
	})
}

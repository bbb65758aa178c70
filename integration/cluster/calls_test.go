package cluster

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// breakable is a broker whose link can stop without a word, like that of a node that has crashed.
type breakable struct {
	broker.Link
	broker broker.Broker
	broken atomic.Bool
}

func (b *breakable) Open(deliver func(string, []byte)) broker.Link {
	b.Link = b.broker.Open(func(room string, packet []byte) {
		if !b.broken.Load() {
			deliver(room, packet)
		}
	})
	return b
}

func (b *breakable) Publish(ctx context.Context, room string, packet []byte) error {
	if b.broken.Load() {
		return nil
	}
	return b.Link.Publish(ctx, room, packet)
}

// caller is a node with the methods "echo", "fail" and "hold".
type caller struct {
	*cluster.Node
	link       *breakable
	held, free chan struct{}
}

func startCaller(t *testing.T, s servers.Server, timeout time.Duration) *caller {
	c := &caller{link: &breakable{broker: s.Connect("")}, held: make(chan struct{}, 8), free: make(chan struct{}, 8)}
	hub := rooms.NewHub(rooms.Config{Broker: c.link, PresenceTimeout: timeout, Log: func(string, error) {}})
	t.Cleanup(hub.Close)
	c.Node = hub.Node()
	c.Handle("echo", func(_ context.Context, request []byte) ([]byte, error) { return request, nil })
	c.Handle("fail", func(context.Context, []byte) ([]byte, error) { return nil, errors.New("not today") })
	c.Handle("hold", func(ctx context.Context, _ []byte) ([]byte, error) {
		c.held <- struct{}{}
		<-ctx.Done()
		c.free <- struct{}{}
		return nil, ctx.Err()
	})
	must(t, c.Ready(patiently(t)))
	return c
}

func patiently(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), servers.Patience)
	t.Cleanup(cancel)
	return ctx
}

func receive[T any](t testing.TB, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(servers.Patience):
		t.Fatal("nothing came")
	}
	return value
}

// hold starts a call of "hold", and returns once its handler runs.
func (c *caller) hold(ctx context.Context, t *testing.T, to *caller) <-chan error {
	ended := make(chan error, 1)
	go func() {
		_, err := c.Call(ctx, to.ID(), "hold", nil)
		ended <- err
	}()
	receive(t, to.held)
	return ended
}

// withSmallPayloads runs a test on Redis, and on NATS with a max_payload of 64 KB.
func withSmallPayloads(t *testing.T, test func(*testing.T, servers.Server)) {
	t.Parallel()
	t.Run("nats", func(t *testing.T) {
		t.Parallel()
		test(t, servers.StartNATS(t, natsserver.Options{MaxPayload: 64_000}))
	})
	t.Run("redis", func(t *testing.T) { t.Parallel(); test(t, servers.StartRedis(t)) })
}

func TestCallCarriesLargeBodiesAndErrors(t *testing.T) {
	withSmallPayloads(t, func(t *testing.T, s servers.Server) {
		a, b := startCaller(t, s, time.Minute), startCaller(t, s, time.Minute)
		for _, to := range []*caller{a, b} {
			for _, size := range []int{0, 1, 56 << 10, 56<<10 + 1, 4 << 20} {
				request := make([]byte, size)
				rand.Read(request)
				if answer, err := a.Call(patiently(t), to.ID(), "echo", request); err != nil || !bytes.Equal(answer, request) {
					t.Errorf("%d bytes came back as %d: %v", size, len(answer), err)
				}
			}
			for method, want := range map[string]string{"fail": "not today", "other": `no method "other"`} {
				if _, err := a.Call(patiently(t), to.ID(), method, nil); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want %q", err, want)
				}
			}
			if _, err := a.Call(patiently(t), to.ID(), "echo", make([]byte, cluster.MaxBody+1)); err == nil || !strings.Contains(err.Error(), "at most 8 MiB") {
				t.Errorf("a request that is too large: %v", err)
			}
		}
		if _, err := a.Call(patiently(t), "no such node", "echo", nil); !errors.Is(err, cluster.ErrGone) {
			t.Errorf("a call to no node: %v", err)
		}
	})
}

func TestHeldCallEndsWithItsCallerOrItsNode(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b, c := startCaller(t, s, time.Minute), startCaller(t, s, time.Minute), startCaller(t, s, time.Minute)
		ctx, cancel := context.WithCancel(t.Context())
		ended := a.hold(ctx, t, b)
		cancel()
		if err := receive(t, ended); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled call: %v", err)
		}
		receive(t, b.free)

		fromC, toC := c.hold(t.Context(), t, b), a.hold(t.Context(), t, c)
		c.Close()
		if from, to := receive(t, fromC), receive(t, toC); !errors.Is(from, rooms.ErrClosed) || !errors.Is(to, cluster.ErrGone) {
			t.Errorf("at Close, a call from the node ended with %v, and one to it with %v", from, to)
		}
		receive(t, b.free)
		receive(t, c.free)
	})
}

func TestCallAllNamesTheNodeThatDoesNotAnswer(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b, c := startCaller(t, s, time.Minute), startCaller(t, s, time.Minute), startCaller(t, s, 3*time.Second)
		awaitAnswers := func(from *caller, want int) {
			t.Helper()
			servers.Eventually(t, "all live nodes answer", func() bool {
				answers, err := from.CallAll(patiently(t), "echo", nil)
				return err == nil && len(answers) == want
			})
		}
		awaitAnswers(a, 3)
		c.link.broken.Store(true)
		if _, err := a.CallAll(patiently(t), "echo", nil); err == nil || !strings.Contains(err.Error(), string(c.ID())) {
			t.Errorf("with a node that has crashed: %v", err)
		}
		awaitAnswers(a, 2)
		c.link.broken.Store(false)
		awaitAnswers(a, 3)
		b.Close()
		awaitAnswers(c, 2)
	})
}

func TestNodeThatIsCutOffDoesNotTakeItselfForAll(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		a, b := startCaller(t, s, time.Minute), startCaller(t, s, 2*time.Second)
		a.link.broken.Store(true)
		servers.Eventually(t, "the other node has expired", func() bool { return a.State(b.ID()) == cluster.Unknown })
		servers.Eventually(t, "the node notices", func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			_, err := a.CallAll(ctx, "echo", nil)
			if err == nil {
				t.Fatal("CallAll succeeded")
			}
			return strings.Contains(err.Error(), "does not hear its own heartbeat")
		})
		a.link.broken.Store(false)
		if answers, err := a.CallAll(patiently(t), "echo", nil); err != nil || len(answers) != 2 {
			t.Errorf("%d answers, and %v", len(answers), err)
		}
	})
}

package tests

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

// Noise that repeats from beyond the window shrinks only if the window is ignored.
func TestTheAgreedServerWindowIsHonoured(t *testing.T) {
	t.Parallel()
	ws := wstest.NewRouter(t, router.WithCompression())
	ws.Use(func(c *router.Context) {
		if c.Error = c.Join(c.Socket().ID()); c.Error == nil {
			wstest.Echo(c)
			c.Error = ws.Publish(c.Socket().ID(), c.Data())
		}
	})
	s := wstest.Serve(t, wstest.Listened, ws)
	for _, bits := range []int{8, 9, 10, 11, 12, 15} {
		noise := make([]byte, min(1<<bits, 1<<12)+100)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		message := strings.Repeat(string(noise), 3) + filler(2000)
		c := s.Dial(t, fmt.Sprint("Sec-WebSocket-Extensions: permessage-deflate; server_max_window_bits=", bits))
		c.Send(binary(message))
		for _, way := range []string{"sent", "published"} {
			got := c.Next()
			contents, compressed := got.Payload, got.First&rsv1 != 0
			if compressed {
				contents, _ = got.Inflated()
			}
			if reachedBack := len(got.Payload) < 2*len(noise); contents != message || reachedBack != (bits == 15) || way == "sent" && !compressed {
				t.Errorf("%d bits: %d bytes were %s as %v", bits, len(message), way, got)
			}
		}
	}
}

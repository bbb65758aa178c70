package history

import (
	"testing"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestReleasedNodeSharesHistory(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		url := servers.StartReleased(t, servers.Address(c.server)).URL
		publisher := dial(t, url, asJSON)
		publishOld := func(room string, value int) {
			publisher.send("/publish", map[string]any{"room": room, "value": value})
			publisher.expect("true")
		}
		followOld := func(room, since, event string) *client {
			f := dial(t, url, asJSON)
			f.follow(followRequest{Room: room, Since: since}, event)
			return f
		}
		a := c.node()
		publishBoth := func(room string) {
			publishOld(room, 1)
			a.count(room, 2, 2)
			must(t, a.Publish(room, router.Keyed("k", 3)))
			publishOld(room, 4)
			must(t, a.Publish(room, router.Keyed("k", 3)))
			a.count(room, 5, 5)
		}

		old, current := followOld("live", "", "start"), a.follower("live", "", "start")
		publishBoth("live")
		old.expectCount(1, 2)
		current.expectCount(1, 3)
		a.follower("live", old.position, "start").expectCount(3, 5)
		followOld("live", current.position, "start").expectCount(4, 5)

		// Neither node has these in memory.
		since := a.position("stored")
		publishBoth("stored")
		followOld("stored", since, "start").expectCount(1, 5)
		a.follower("stored", since, "start").expectCount(1, 5)
		publishBoth("begun-by-the-old")
		a.fromStart("begun-by-the-old", "start").expectCount(1, 5)

		// The released node takes a gap for "missed".
		old.expectCount(3, 5)
		c.server.PublishRaw("live", "PMX\x01somebody\x01\x0a"+`{"data":6}`)
		old.expect("6")
		old.expectEvent("missed")
		a.count("live", 7, 7)
		old.expect("7")
	})
}

package history

import (
	"testing"

	"github.com/pollmux/pollmux/integration/internal/servers"
)

func TestReleasedNodeSharesHistory(t *testing.T) {
	onBrokers(t, func(t *testing.T, c *cluster) {
		url := servers.StartReleased(t, servers.Address(c.server)).URL
		far, proxy := servers.ConnectByProxy(t, c.server)
		proxy.SetRoundTrip(20e6)
		a, old := c.nodeOn(far), dial(t, url, asJSON)
		since := a.position("room")
		old.send("/publish", map[string]any{"room": "room", "value": 1})
		old.expect("true")
		a.count("room", 2, 2)
		old.follow(followRequest{Room: "room", Since: since}, "start")
		old.expectCount(1, 2)
		a.follower("room", since, "start").expectCount(1, 2)
	})
}

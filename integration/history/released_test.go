// The wire does not depend on these tags, and compiling the released node takes a while.

//go:build !race && !nopoll

package history

import (
	"os"
	"testing"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

func TestReleasedNodeSharesPlainRooms(t *testing.T) {
	source, err := os.ReadFile("testdata/released/main.go")
	must(t, err)
	onBrokers(t, func(t *testing.T, c *cluster) {
		url, _ := c.startProcess(servers.BuildReleased(t, "470823f", source))
		a := c.node()
		old, current := dial(t, url, asJSON), a.member(asJSON, "plain")
		old.send("/join", "plain")
		old.expect("true")

		old.send("/publish", 1)
		old.expect("1")
		current.expect("1")
		a.count("plain", 2, 2)
		old.expect("2")
		current.expect("2")

		// The packets that it does not know reach none of its clients.
		must(t, current.Track("plain", "ann", 1))
		c.node().awaitPresence("plain", "ann=1")
		must(t, a.Publish("plain", router.Named("/news", "text")))
		if m := old.next(); m.Path != "/news" || m.Room != "plain" || string(m.Data) != `{"message":"text"}` {
			t.Errorf("the released node sent %+v (%s)", m, m.Data)
		}
		must(t, a.Disconnect("plain", 4000, ""))
		a.count("plain", 3, 3)
		old.expect("3")

		// In a kept room its members get the messages, without positions.
		old.send("/join", "room")
		old.expect("true")
		a.count("room", 4, 4)
		old.expect("4")
	})
}

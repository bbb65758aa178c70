package cluster

import (
	"testing"

	"github.com/pollmux/pollmux/integration/internal/servers"
	"github.com/pollmux/pollmux/router"
)

// The message is stored before any answer has come, and Publish returns without another request.
func TestKeyedPublishTakesOneRoundTrip(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		far, proxy := servers.ConnectByProxy(t, s)
		publisher, follower := startNode(t, far, withHistory), startNode(t, s.Connect(""), withHistory).follower("kept")
		must(t, publisher.Publish("kept", router.Keyed("connects", 1)))

		releaseAnswers, published := proxy.HoldAnswers(), make(chan error, 1)
		go func() { published <- publisher.Publish("kept", router.Keyed("counts", 2)) }()
		follower.expect("1", "2")
		defer proxy.HoldRequests()()
		releaseAnswers()
		must(t, receive(t, published))
	})
}

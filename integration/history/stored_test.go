package history

import (
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"testing"

	natsgo "github.com/nats-io/nats.go"

	"github.com/pollmux/pollmux/integration/internal/servers"
)

// The tests of package brokers cover each server's layout. This one goes on from
// there to the client: the packets, and the positions that clients may have stored.
func TestStoredEntriesOfVersion1AreReplayed(t *testing.T) {
	var fixture struct {
		Since   string
		Entries []struct {
			Tag, Packet string
			Frame       frame
		}
	}
	text, err := os.ReadFile("testdata/entries-v1.json")
	must(t, err)
	must(t, json.Unmarshal(text, &fixture))

	onBrokers(t, func(t *testing.T, c *cluster) {
		if s, ok := c.server.(*servers.NATS); ok {
			const stream = `{"name":"pollmux-log","subjects":["pollmux-log.*"],"republish":{"src":"pollmux-log.>","dest":"pollmux.>"}}`
			_, err := s.Client().Request("$JS.API.STREAM.CREATE.pollmux-log", []byte(stream), servers.Patience)
			must(t, err)
		}
		for i, e := range fixture.Entries {
			packet, err := hex.DecodeString(e.Packet)
			must(t, err)
			switch s := c.server.(type) {
			case *servers.Redis:
				s.Do("xadd", "pollmux-log:room", fmt.Sprint(i+1, "-", e.Tag), "version", "1", "packet", packet)
			case *servers.NATS:
				header := natsgo.Header{"Pollmux-Version": {"1"}, "Pollmux-Tag": {e.Tag}}
				_, err := s.Client().RequestMsg(&natsgo.Msg{Subject: "pollmux-log.room", Header: header, Data: packet}, servers.Patience)
				must(t, err)
			}
		}

		a := c.node()
		for _, protocol := range []string{asJSON, asMsgpack} {
			f := a.connect(protocol)
			f.follow(followRequest{Room: "room", Since: fixture.Since}, "start")
			for _, e := range fixture.Entries[1:] {
				got, _ := json.Marshal(f.next())
				if want, _ := json.Marshal(e.Frame); string(got) != string(want) {
					t.Errorf("%s: received %s, want %s", protocol, got, want)
				}
			}
		}
	})
}

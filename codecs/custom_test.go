package codecs_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func lines(c *router.Context) {
	id, rest, _ := strings.Cut(string(c.Data()), " ")
	path, payload, _ := strings.Cut(rest, " ")
	c.SetMessageID(id)
	c.SetMessagePath(path)
	c.SetMessageData([]byte(payload))
	c.SetMessageUnmarshaler(func(m *router.InboundMessage, into any) error {
		_, err := fmt.Sscan(string(m.Data), into)
		return err
	})
	c.SetMessageMarshaller(func(m *router.OutboundMessage) ([]byte, error) {
		return fmt.Appendf(nil, "%s %v", m.ID, m.Data), nil
	})
	c.Next()
}

func TestTheManualsOwnCodec(t *testing.T) {
	ws := router.New()
	ws.Use(lines)
	ws.Bind("/greet", router.Typed(func(_ *router.Context, name string) (string, error) { return "Hello, " + name, nil }))
	client := routertest.Dial(t, ws)
	client.WriteText("7 /greet Ann")
	if got := client.Receive().String(); got != "7 Hello, Ann" {
		t.Errorf("got %q", got)
	}
}

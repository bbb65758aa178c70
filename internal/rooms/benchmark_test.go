package rooms_test

import (
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs"
	"github.com/pollmux/pollmux/internal/rooms"
)

// sink is a connection whose writes cost nothing, so that only the room's work is timed.
type sink struct{ conn }

func (*sink) Offer([]byte, int, int) {}

var benchmarkValue = []string{strings.Repeat("x", 100)}

// BenchmarkDelivery publishes to 1,000 members.
func BenchmarkDelivery(b *testing.B) {
	for name, history := range map[string]rooms.History{"plain": {}, "kept": keepAll(100, time.Hour)} {
		b.Run(name, func(b *testing.B) {
			n := newKeepingNode(b, nil, history, keyedJSON)
			for range 1000 {
				s := &sink{conn{node: n}}
				must(b, n.Join(&s.Member, s, keyedJSON, "room"))
			}
			for b.Loop() {
				must(b, n.Publish("room", benchmarkValue, nil))
				n.turn()
			}
		})
	}
}

// BenchmarkRecovery has a client follow from 20 messages back, and leave.
func BenchmarkRecovery(b *testing.B) {
	n := newKeepingNode(b, nil, keepAll(100, time.Hour), keyedJSON)
	n.member(b, "room", keyedJSON)
	request := rooms.FollowRequest{Room: "room", Since: position(b, n, "room"), Reply: codecs.ID{Text: "r:1"}}
	for range 20 {
		must(b, n.Publish("room", benchmarkValue, nil))
	}
	n.turn()
	s := &sink{conn{node: n}}
	for b.Loop() {
		must(b, n.Follow(&s.Member, s, keyedJSON, request))
		n.Leave(&s.Member, "room")
	}
}

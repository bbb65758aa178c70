package rooms_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/internal/rooms"
	"github.com/pollmux/pollmux/internal/tools/need"
)

func TestListOfSeveralNodesEndsAt250000Rooms(t *testing.T) {
	if need.UnderRace() {
		t.Skip("it takes seconds under the race detector")
	}
	const most, perMember = 250_000, 10
	name := func(i int) string { return fmt.Sprintf("%06d", i) }
	nodes := []*node{newNode(t, nil), newNode(t, nil)}
	hubs := []*rooms.Hub{nodes[0].Hub, nodes[1].Hub}
	for first := 0; first < most; first += perMember {
		member := nodes[first/perMember%2].member(t, name(first), nil)
		for i := first + 1; i < first+perMember; i++ {
			must(t, member.tryJoin(name(i), nil))
		}
	}
	nodes[0].member(t, name(most), nil)
	nodes[0].member(t, name(most-1), nil)
	list, err := rooms.List(t.Context(), hubs, "")
	if !errors.Is(err, rooms.ErrListCut) || len(list) != most {
		t.Fatalf("%d rooms, and %v", len(list), err)
	}
	if last := list[most-1]; last != (rooms.Size{Name: name(most - 1), Members: 2}) {
		t.Errorf("the last is %v", last)
	}
}

// Each node's part is small, but together they must not overflow what a broker holds for the caller.
func TestListBoundsWhatAllNodesSendAtOnce(t *testing.T) {
	inBubble(t, func(t *testing.T) {
		const nodes, perNode = 16, 5000
		name := func(i int) string { return fmt.Sprintf("%06d", i) + strings.Repeat("-", 250) }
		b := newFaultyBroker(1, faults{})
		var last *node
		for range nodes {
			last = newNode(t, b)
			must(t, last.Node().Ready(t.Context()))
		}
		for i := range perNode {
			last.member(t, name(i), nil)
		}
		list, err := rooms.List(t.Context(), []*rooms.Hub{newNode(t, b).Hub}, "")
		if !errors.Is(err, rooms.ErrListCut) || len(list) == 0 || len(list)*250*nodes > 16<<20 {
			t.Fatalf("%d rooms, and %v", len(list), err)
		}
		if end := len(list) - 1; list[end].Name != name(end) {
			t.Errorf("room %d is %.6s", end, list[end].Name)
		}
	})
}

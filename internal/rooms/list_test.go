package rooms_test

import (
	"errors"
	"fmt"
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

package rooms

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
)

const (
	roomsMethod = "rooms"
	// maxListed bounds a list of rooms, and maxListBytes one node's part of it.
	maxListed    = 250_000
	maxListBytes = 6 << 20
	// maxSharedBytes bounds the parts of all nodes, which reach the caller at once. Redis
	// drops a subscriber for which 32 MiB wait, and with them the messages of its rooms.
	maxSharedBytes = 16 << 20
)

// ErrListCut comes with a list of rooms that is right as far as it goes.
var ErrListCut = errors.New("pollmux: there are too many rooms, so the list was cut: ask for a longer prefix")

var errBadList = errors.New("its list of rooms is malformed")

// Size is a room and its number of members.
type Size struct {
	Name    string
	Members int
}

// List returns the rooms whose names begin with prefix, sorted, on all nodes that some
// hubs reach. Beside an error, it returns what it has. It waits for the broker.
func List(ctx context.Context, hubs []*Hub, prefix string) ([]Size, error) {
	if len(prefix) > MaxNameLength {
		return nil, ErrRoomName
	}
	answers, err := CallAll(ctx, hubs, roomsMethod, []byte(prefix))
	var sum roomList
	for _, a := range answers {
		list, malformed := parseRoomList(a.Body)
		if malformed != nil {
			err = errors.Join(err, fmt.Errorf("pollmux: node %s: %w", a.Node, malformed))
		}
		sum = sum.plus(list)
	}
	if err == nil && sum.cut {
		err = ErrListCut
	}
	return sum.rooms, err
}

// roomList is sorted by name. If it is cut, it says nothing of the names after its last.
type roomList struct {
	rooms []Size
	cut   bool
}

func (a roomList) plus(b roomList) (sum roomList) {
	sum.rooms = make([]Size, 0, min(len(a.rooms)+len(b.rooms), maxListed))
	for x, y := a.rooms, b.rooms; ; {
		switch {
		case len(x) == 0 && a.cut, len(y) == 0 && b.cut, len(sum.rooms) == maxListed && len(x)+len(y) > 0:
			sum.cut = true
			return sum
		case len(x)+len(y) == 0:
			return sum
		case len(y) == 0 || len(x) > 0 && x[0].Name < y[0].Name:
			sum.rooms, x = append(sum.rooms, x[0]), x[1:]
		case len(x) == 0 || y[0].Name < x[0].Name:
			sum.rooms, y = append(sum.rooms, y[0]), y[1:]
		default:
			sum.rooms, x, y = append(sum.rooms, Size{x[0].Name, x[0].Members + y[0].Members}), x[1:], y[1:]
		}
	}
}

// answerRooms is the handler of roomsMethod. docs/formats.md has the format.
func (h *Hub) answerRooms(_ context.Context, request []byte) ([]byte, error) {
	prefix, share := string(request), newShare()
	sizes := make([]Size, 0, h.Rooms()) // so that it seldom grows under a lock
	for i := range h.buckets {
		b := &h.buckets[i]
		b.mu.RLock()
		for r := range b.rooms.Values() {
			if strings.HasPrefix(r.name, prefix) {
				sizes = append(sizes, Size{r.name, r.size})
			}
		}
		b.mu.RUnlock()
		share.yieldIfDue()
	}
	slices.SortFunc(sizes, func(a, b Size) int { return cmp.Compare(a.Name, b.Name) })

	maxBytes := min(maxListBytes, maxSharedBytes/h.node.Count())
	answer, previous := []byte{0}, ""
	for i, s := range sizes {
		if i == maxListed || len(answer) >= maxBytes {
			answer[0] = 1
			break
		}
		shared := 0
		for shared < min(len(previous), len(s.Name)) && previous[shared] == s.Name[shared] {
			shared++
		}
		for _, number := range [...]int{s.Members, shared, len(s.Name) - shared} {
			answer = binary.AppendUvarint(answer, uint64(number))
		}
		answer, previous = append(answer, s.Name[shared:]...), s.Name
	}
	return answer, nil
}

func parseRoomList(answer []byte) (list roomList, err error) {
	rest, previous := bytes.NewBuffer(answer), ""
	cut, err := rest.ReadByte()
	for err == nil && rest.Len() > 0 {
		members, _ := binary.ReadUvarint(rest)
		shared, _ := binary.ReadUvarint(rest)
		length, err := binary.ReadUvarint(rest)
		if err != nil || shared > uint64(len(previous)) || length > uint64(rest.Len()) || shared+length > MaxNameLength {
			return roomList{}, errBadList
		}
		previous = previous[:shared] + string(rest.Next(int(length)))
		list.rooms = append(list.rooms, Size{previous, int(members)})
	}
	if err != nil {
		return roomList{}, errBadList
	}
	list.cut = cut != 0
	return list, nil
}

package presence

import (
	"errors"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pollmux/pollmux/internal/rooms/cluster"
)

// The tests of package rooms cover the rest. These start from an account that is nearly full.

type nobody struct{}

func (nobody) Tell(string, []byte)              {}
func (nobody) Welcome(string, []Member, []byte) {}
func (nobody) Claim(string) error               { return nil }
func (nobody) Release(string)                   {}
func (nobody) Send(string, []byte) error        { return nil }

func newQuietTracker(t *testing.T) *Tracker {
	tracker := NewTracker(Config{Timeout: time.Minute, Audience: nobody{}, Link: nobody{}, Node: cluster.New(cluster.Config{})})
	t.Cleanup(tracker.Close)
	return tracker
}

func TestTrackIsRefusedAtTheLimit(t *testing.T) {
	tracker := newQuietTracker(t)
	tracker.ownBytes = MaxMemory - 3*roomOverhead
	track := func(room string, member int) error { return tracker.Track(room, member, &Entry{Key: "user"}) }
	if err := errors.Join(track("a", 1), track("b", 1)); err != nil {
		t.Fatal(err)
	}
	if err := track("c", 1); !errors.Is(err, errFull) {
		t.Errorf("a room past the limit: %v", err)
	}
	members := 1
	for members < 100 && track("a", members+1) == nil {
		members++
	}
	if err := track("a", 1); err != nil || members == 100 {
		t.Errorf("an update with %d members: %v", members, err)
	}
	tracker.Leave("a", 1)
	if err := track("a", 1000); err != nil {
		t.Errorf("after a leave: %v", err)
	}
}

func TestEntriesOfOtherNodesAreLeftOutAtTheLimit(t *testing.T) { synctest.Test(t, leaveEntriesOut) }

func leaveEntriesOut(t *testing.T) {
	tracker := newQuietTracker(t)
	tracker.othersBytes = MaxMemory - peerOverhead - 5*entryOverhead/2
	if err := tracker.Watch("a", 1); err != nil {
		t.Fatal(err)
	}
	in := packet{Node: "other", Version: 1}
	for i := range 5 {
		in.Join = append(in.Join, &Entry{Ref: strconv.Itoa(i)})
	}
	err := tracker.Receive("a", marshal(in))
	if entries, lack := tracker.List("a"); !errors.Is(err, errOthersFull) || !errors.Is(lack, errOthersFull) || len(entries) != 2 {
		t.Errorf("%d entries, %v, and %v", len(entries), err, lack)
	}
}

package load

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/gorilla/websocket"
)

// faultyRoom is a room with history on gorilla/websocket. A position is the length of its log.
type faultyRoom struct {
	mu      sync.Mutex
	log     []json.RawMessage
	members map[*websocket.Conn]bool
	// resume returns where the replay for since begins, and the event of the reply.
	resume func(since int) (int, string)
	// publish says what becomes of the nth request to publish, from 1.
	publish  func(n int) (stored, answered bool)
	requests int
}

func (r *faultyRoom) serve(t *testing.T) string {
	r.members = map[*websocket.Conn]bool{}
	return serve(t, handler(nil, r.react))
}

func (r *faultyRoom) react(c *websocket.Conn, _ int, message []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	var in struct {
		ID, Path string
		Data     json.RawMessage
	}
	var data struct{ Since string }
	_, _ = json.Unmarshal(message, &in), json.Unmarshal(in.Data, &data)
	deliver := func(c *websocket.Conn, i int) { send(c, fmt.Appendf(nil, `{"pos":"%d","data":%s}`, i+1, r.log[i])) }

	if in.Path == FollowPath {
		from, event := len(r.log), "start"
		if since, err := strconv.Atoi(data.Since); err == nil {
			from, event = r.resume(since)
		}
		send(c, fmt.Appendf(nil, `{"id":%q,"pos":"%d","event":%q}`, in.ID, from, event))
		for i := from; i < len(r.log); i++ {
			deliver(c, i)
		}
		r.members[c] = true
		return
	}
	r.requests++
	stored, answered := true, true
	if r.publish != nil {
		stored, answered = r.publish(r.requests)
	}
	if !answered {
		c.Close()
	}
	if stored {
		r.log = append(r.log, in.Data)
		for member := range r.members {
			deliver(member, len(r.log)-1)
		}
	}
	send(c, fmt.Appendf(nil, `{"id":%q}`, in.ID))
}

func sound(since int) (int, string) { return since, "start" }

func TestFollowersNoticeEachFaultOfARecovery(t *testing.T) {
	for name, test := range map[string]struct {
		resume                           func(int) (int, string)
		messages, lost, repeated, missed int64
	}{
		"sound":   {sound, 15, 0, 0, 0},
		"skips":   {func(since int) (int, string) { return since + 2, "start" }, 9, 6, 0, 0},
		"repeats": {func(since int) (int, string) { return since - 1, "start" }, 15, 0, 3, 0},
		"admits":  {func(since int) (int, string) { return since + 2, "missed" }, 9, 0, 0, 3},
		"silent":  {func(since int) (int, string) { return since + 5, "start" }, 0, 15, 0, 0},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			fleet := open(t, Target{URL: (&faultyRoom{resume: test.resume}).serve(t), Conns: 4, Timeout: 2 * time.Second})
			for _, mode := range []Mode{Follow, Leave} {
				if r := run(t, fleet, Plan{Mode: mode, Size: 64, Depth: 5}); r.Err() != nil {
					t.Fatal(r.Err())
				}
			}
			r := run(t, fleet, Plan{Mode: Return, Size: 64})
			if r.Messages != test.messages || r.Lost != test.lost || r.Repeated != test.repeated || r.Missed != test.missed || r.Reconnects != 3 {
				t.Errorf("got %+v", r)
			}
			if (r.Err() == nil) != (name == "sound") {
				t.Errorf("the error is %v", r.Err())
			}
		})
	}
}

func TestOnlyACertainPublishIsOwed(t *testing.T) {
	for name, test := range map[string]struct {
		stored, answered bool // the second of three publishes
		messages, lost   int64
	}{
		"cut off before it was stored": {false, false, 8, 0},
		"cut off after it was stored":  {true, false, 12, 0},
		"confirmed and not stored":     {false, true, 8, 4},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			room := &faultyRoom{resume: sound, publish: func(n int) (bool, bool) { return n != 2 || test.stored, n != 2 || test.answered }}
			fleet := open(t, Target{URL: room.serve(t), Conns: 4, Timeout: 2 * time.Second})
			var messages, lost int64
			for range 3 {
				r := run(t, fleet, Plan{Mode: Follow, Size: 64})
				messages, lost = messages+r.Messages, lost+r.Errors()
			}
			if messages != test.messages || lost != test.lost {
				t.Errorf("%d delivered, %d errors", messages, lost)
			}
		})
	}
}

func TestAFollowerThatCannotReturnIsAnError(t *testing.T) {
	t.Parallel()
	room, visits := &faultyRoom{members: map[*websocket.Conn]bool{}}, make(chan struct{}, 2)
	url := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		select {
		case visits <- struct{}{}:
			handler(nil, room.react)(w, r)
		default:
			http.Error(w, "full", http.StatusServiceUnavailable)
		}
	}))
	fleet := open(t, Target{URL: url, Conns: 2, Timeout: 2 * time.Second})
	run(t, fleet, Plan{Mode: Leave})
	if r := run(t, fleet, Plan{Mode: Return}); r.Dropped != 1 || r.Lost != 1 || !strings.Contains(r.Err().Error(), "503") {
		t.Errorf("got %v", r.Err())
	}
}

func TestFollowNeedsTheRoute(t *testing.T) {
	_, err := open(t, Target{URL: serve(t, handler(nil, echo)), Conns: 2}).Run(t.Context(), Plan{Mode: Follow})
	if !strings.Contains(fmt.Sprint(err), "expected the reply of Follow") {
		t.Errorf("got %v", err)
	}
}

package socketio

import (
	"bufio"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/socketio"
	"github.com/pollmux/pollmux/internal/tools/eiotest"
	"github.com/pollmux/pollmux/internal/tools/need"
	"github.com/pollmux/pollmux/internal/tools/wstest"
	"github.com/pollmux/pollmux/router"
)

var seeds = flag.Int("seeds", 25, "sequences that the differential test sends on each transport")

func startReference(t *testing.T) (url string) {
	const script = "reference.js"
	if _, err := os.Stat(script); err != nil { // so that go test notices a change
		t.Fatal(err)
	}
	cmd := exec.Command(need.NodeModules(t, root), script)
	cmd.Stderr = os.Stderr
	input, inputErr := cmd.StdinPipe()
	output, outputErr := cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = errors.Join(input.Close(), cmd.Wait()) })
	line, err := bufio.NewReader(output).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(line)
}

// startTwin serves the application of reference.js.
func startTwin(t *testing.T) (url string) {
	newRouter := func() *router.Router {
		ws := wstest.NewRouter(t)
		ws.Use(json.Middleware())
		on := func(path string, handle func(c *router.Context, a, b any) error) {
			ws.Bind(path, func(c *router.Context) {
				var a, b any
				if c.Error = socketio.Args(c, &a, &b); c.Error == nil {
					c.Error = handle(c, a, b)
				}
			})
		}
		on("/echo", func(c *router.Context, a, _ any) error { return c.Reply(socketio.Many(a)) })
		on("/swap", func(c *router.Context, a, b any) error { return c.Reply(socketio.Many(b, a)) })
		on("/tell", func(c *router.Context, a, _ any) error { return c.Send(router.Named("/told", socketio.Many(a))) })
		on("/shout", func(c *router.Context, a, _ any) error {
			return c.Publish("all", router.Named("/heard", socketio.Many(a)))
		})
		on("/ask", func(c *router.Context, a, _ any) error {
			var answer any
			c.Detach()
			if c.RequestIntoWithTimeout(router.Named("/question", socketio.Many(a)), &answer, time.Hour) != nil {
				return nil // the client has left
			}
			return c.Send(router.Named("/answered", socketio.Many(answer)))
		})
		on("/bye", func(c *router.Context, _, _ any) error { c.Close(); return nil })
		return ws
	}
	hooked := func() *router.Router {
		ws := newRouter()
		ws.UseOpen(func(c *router.Context) {
			var auth map[string]any
			if c.Error = socketio.Auth(c, &auth); auth["refuse"] == true {
				c.Error = router.Errorf("no", "refused")
			} else {
				c.Error = errors.Join(c.Error, c.Send(router.Named("/auth", auth)), c.Join("all"))
			}
		})
		return ws
	}
	io := socketio.New(hooked(), socketio.WithPing(time.Hour, time.Hour), socketio.WithMaxPayload(10_000))
	io.Namespace("/a", hooked())
	io.Namespace("/b/c", hooked())
	io.Namespace("/sync", newRouter())
	return "http://" + wstest.Serve(t, wstest.WS, io).Addr + "/socket.io/"
}

var socketID = regexp.MustCompile(`"sid":"[^"]+"`)

// next leaves out socket ids, and the noops with which the reference ends some polls.
func next(c *eiotest.Client) string {
	packet := c.Next()
	for packet == "6" {
		packet = c.Next()
	}
	return socketID.ReplaceAllString(packet, `"sid":""`)
}

// requestIDs maps the namespace and id of the reference's requests to ours.
type requestIDs map[string]string

// learn returns want with our id, if both packets are requests.
func (ids requestIDs) learn(want, got string) string {
	theirs, ours := packetHead.FindStringSubmatch(want), packetHead.FindStringSubmatch(got)
	if theirs == nil || ours == nil || !strings.Contains("25", theirs[1]) || theirs[3] == "" || ours[3] == "" {
		return want
	}
	ids[theirs[2]+theirs[3]] = ours[3]
	return strings.TrimSuffix(theirs[0], theirs[3]) + ours[3] + want[len(theirs[0]):]
}

// translate returns a step with our id, if it is an ack.
func (ids requestIDs) translate(step []string) []string {
	if m := packetHead.FindStringSubmatch(step[0]); m != nil && strings.Contains("36", m[1]) {
		if id, known := ids[strings.TrimPrefix(m[2], "/,")+m[3]]; known {
			return append([]string{strings.TrimSuffix(m[0], m[3]) + id + step[0][len(m[0]):]}, step[1:]...)
		}
	}
	return step
}

// settle returns what comes before the acks of two round trips, or up to the session's end.
func settle(c *eiotest.Client) (packets []string) {
	for range 2 {
		c.Send(`42/sync,1["echo",0]`)
		for packet := next(c); packet != `43/sync,1[0]`; packet = next(c) {
			if packets = append(packets, packet); packet == eiotest.Ended {
				return packets
			}
		}
	}
	return packets
}

// The reference goes first at each step, and we must send the same bytes and no others.
func TestBesideTheNPMServer(t *testing.T) {
	eiotest.Each(t, func(t *testing.T, mode string) {
		referenceURL, twinURL := startReference(t), startTwin(t)
		compared, ended := 0, 0
		for seed := range *seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				theirs, ours := eiotest.Dial(t, referenceURL, mode), eiotest.Dial(t, twinURL, mode)
				for _, c := range []*eiotest.Client{theirs, ours} {
					c.Send("40/sync,")
					c.Expect("40/sync,*")
				}
				g, ids := newGenerator(seed), requestIDs{}
				for range 30 {
					step := g.step()
					theirs.Send(step...)
					want := settle(theirs)
					ours.Send(ids.translate(step)...)
					for _, packet := range want {
						if got := next(ours); got != ids.learn(packet, got) {
							t.Fatalf("after %.300q got %.300q, want %.300q of %.300q", step, got, packet, want)
						}
						if compared++; packet == eiotest.Ended {
							ended++
							return
						}
						g.saw(packet)
					}
					if extra := settle(ours); len(extra) > 0 {
						t.Fatalf("after %.300q also got %.300q", step, extra)
					}
				}
			})
		}
		t.Logf("compared %d packets, and the ends of %d sessions", compared, ended)
		if compared < 5**seeds || ended == 0 {
			t.Error("the sequences try too little")
		}
	})
}

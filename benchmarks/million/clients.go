//go:build linux

package main

import (
	"bufio"
	"context"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"strconv"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/child"
	"github.com/pollmux/pollmux/internal/tools/simsocket"
	"github.com/pollmux/pollmux/router"
)

const (
	joinMessage = "join"
	// window is how many simulated clients connect or speak before the server has caught up.
	window = 500
)

// clients is a set of connections at a time.
type clients interface {
	connect(count int) error
	// join has each send joinMessage. From then on they answer pings and a close.
	join() error
	close()
}

type simulatedClients struct {
	ws          *router.Router
	first, next int // the sockets of the present set
}

// hijackable hands a simulated socket to the router.
type hijackable struct{ http.ResponseWriter }

func (hijackable) Hijack() (net.Conn, *bufio.ReadWriter, error) { return simsocket.Dial(), nil, nil }

// connect makes the request of package load's clients.
func (c *simulatedClients) connect(count int) error {
	w, req := hijackable{httptest.NewRecorder()}, httptest.NewRequest(http.MethodGet, "/ws", nil)
	req.Host, req.RemoteAddr = "127.0.0.1:40000", "127.0.0.1:50000"
	req.Header = http.Header{
		"Connection": {"Upgrade"}, "Upgrade": {"websocket"},
		"Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"cG9sbG11eCBtaWxsaW9uIQ=="},
	}
	c.first, c.next = c.next, c.next+count
	return paced(count, &simsocket.Upgraded, func(int) error { return c.ws.Upgrade(w, req) })
}

func (c *simulatedClients) join() error {
	return paced(c.next-c.first, &simsocket.Delivered, func(i int) error {
		simsocket.Speak(c.first + i)
		return nil
	})
}

func (*simulatedClients) close() {}

func paced(count int, answers *simsocket.Counter, act func(i int) error) (err error) {
	before := answers.Count()
	for i := 0; i < count && err == nil; i++ {
		if err = act(i); err == nil && i%window == window-1 {
			err = answers.Await(before+i+1, patience)
		}
	}
	return err
}

// realClients are in a child process, which has descriptors of its own.
type realClients struct {
	addr    string
	process *child.Process
}

func listen(ws *router.Router) (*realClients, error) {
	server := &http.Server{Addr: "127.0.0.1:0", Handler: ws}
	ln, err := router.Listen(server)
	if err != nil {
		return nil, err
	}
	go func() { panic(server.Serve(ln)) }()
	return &realClients{addr: ln.Addr().String()}, nil
}

func (c *realClients) connect(count int) error {
	c.close()
	self, err := os.Executable()
	if err != nil {
		return err
	}
	cmd := exec.Command(self, clientsCommand, c.addr, strconv.Itoa(count))
	cmd.Stderr = os.Stderr
	c.process, err = child.Start(cmd)
	return err
}

func (c *realClients) join() error { return c.process.Ask(joinMessage, new(bool)) }

func (c *realClients) close() {
	if c.process != nil {
		c.process.Stop()
	}
}

func runRealClients(addr, count string) error {
	ctx := context.Background()
	conns, err := strconv.Atoi(count)
	if err != nil {
		return err
	}
	fleet, err := load.Dial(ctx, load.Target{URL: "ws://" + addr + "/ws", Conns: conns})
	if err != nil {
		return err
	}
	return child.Serve(addr, func(string) (any, error) {
		result, err := fleet.Run(ctx, load.Plan{Mode: load.Echo, Messages: [][]byte{[]byte(joinMessage)}})
		go func() { _, _ = fleet.Run(ctx, load.Plan{Mode: load.Idle, Duration: time.Hour}) }() // the server does the counting
		return true, errors.Join(err, result.Err())
	})
}

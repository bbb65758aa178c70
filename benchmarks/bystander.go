//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pollmux/pollmux/benchmarks/servers"
)

const (
	echoPause     = 250 * time.Microsecond // between a bystander's answer and its next message
	crowdPatience = 20 * time.Second
)

// crowdScript is what the clients of a Crowd server say. All but the last two get an answer.
type crowdScript struct{ join, greet, echo, publish, disconnect string }

func scriptFor(server string) crowdScript {
	filler := strings.Repeat("x", 100)
	if server == centrifuge {
		return crowdScript{
			join: `{"id":1,"connect":{"name":"member"}}`, greet: `{"id":1,"connect":{}}`, echo: `{"id":2,"rpc":{}}`,
			publish: `{"send":{"data":"` + filler + `"}}`, disconnect: `{"send":{"data":"` + servers.DisconnectMessage + `"}}`,
		}
	}
	return crowdScript{
		join: servers.JoinMessage, greet: "hello", echo: "echo",
		publish: servers.PublishPrefix + filler, disconnect: servers.DisconnectMessage,
	}
}

// crowd is the members of a room, and two connections outside it. One thread serves
// them all, and looks at the bystander between any two members.
type crowd struct {
	crowdScript
	storm
	members           []int
	bystander, sender int
	epoll             int // of the members
}

// measureBystander times a client's echoes while the server works through a room.
func measureBystander(t *trial) figures {
	if t.err != nil {
		return nil
	}
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	c := &crowd{crowdScript: scriptFor(t.spec.Server), epoll: -1}
	t.cleanups = append(t.cleanups, c.close)
	t.err = c.gather(t)
	during := func(trigger string, answer func(member int)) (longest, percent float64) {
		if t.awaitQuiet(); t.err != nil {
			return 0, 0
		}
		var wait, took time.Duration
		wait, took, t.err = c.watch(trigger, answer)
		return per(wait, time.Millisecond), 100 * per(wait, took)
	}
	f := figures{}
	during(c.publish, nil) // warms up
	t.ask(askBegin)
	f[waitInPublish], f[shareOfPublish] = during(c.publish, nil)
	f[waitInDisconnect], f[shareOfDisconnect] = during(c.disconnect, c.leave)
	t.ask(askEnd)
	return f
}

func (c *crowd) gather(t *trial) (err error) {
	if err := c.connect(t.ctx, t.server.Addr, t.conns+2); err != nil {
		return err
	}
	c.bystander, c.sender, c.members = c.sockets[0], c.sockets[1], c.sockets[2:]
	if c.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC); err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	err = errors.Join(say(c.bystander, c.greet), say(c.sender, c.greet))
	for i := 0; i < len(c.members) && err == nil; i++ {
		err = errors.Join(say(c.members[i], c.join),
			unix.EpollCtl(c.epoll, unix.EPOLL_CTL_ADD, c.members[i], &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(i)}))
	}
	for i := 0; i < len(c.sockets) && err == nil; i++ {
		_, err = awaitAnswer(c.sockets[i])
	}
	return err
}

// watch sends trigger, and lasts until each member has had a frame: a Close frame if
// there is an answer to give, and else a message.
func (c *crowd) watch(trigger string, answer func(member int)) (longest, took time.Duration, err error) {
	var received [512]byte
	var event [1]unix.EpollEvent
	start := time.Now()
	err = errors.Join(say(c.sender, trigger), say(c.bystander, c.echo))
	asked, answered := time.Now(), time.Time{}
	for left := len(c.members); err == nil && (left > 0 || answered.IsZero()); {
		switch now := time.Now(); {
		case now.Sub(start) > crowdPatience:
			return 0, 0, fmt.Errorf("after %v, %d members have had nothing", crowdPatience, left)
		case answered.IsZero():
			if n, _, _ := unix.Recvfrom(c.bystander, received[:], unix.MSG_DONTWAIT); n > 0 {
				answered, longest = now, max(longest, now.Sub(asked))
			}
		case now.Sub(answered) > echoPause:
			asked, answered, err = now, time.Time{}, say(c.bystander, c.echo)
		}
		if n, _ := unix.EpollWait(c.epoll, event[:], 0); n < 1 {
			continue
		}
		member := int(event[0].Fd)
		if n, _ := unix.Read(c.members[member], received[:]); n < 1 || (received[0] == closeFrame) != (answer != nil) {
			return 0, 0, fmt.Errorf("after %.20q, a member got %q", trigger, received[:max(n, 0)])
		}
		if answer != nil {
			answer(member)
		}
		left, took = left-1, time.Since(start)
	}
	return longest, took, err
}

// The first bytes of frames.
const textFrame, closeFrame = 0x81, 0x88

// say sends a text of under 126 bytes.
func say(fd int, text string) error { return sendFrame(fd, textFrame, text) }

func sendFrame(fd int, first byte, payload string) error {
	_, err := unix.Write(fd, append([]byte{first, 0x80 | byte(len(payload)), 0, 0, 0, 0}, payload...))
	return os.NewSyscallError("write", err)
}

func (c *crowd) leave(member int) {
	_ = sendFrame(c.members[member], closeFrame, "\x03\xe8") // some servers do not wait for it
	unix.Close(c.members[member])
	c.members[member] = -1
}

func (c *crowd) close() {
	c.storm.close()
	unix.Close(c.epoll)
}

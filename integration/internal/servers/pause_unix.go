//go:build unix

package servers

import (
	"io"
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"testing"

	natsserver "github.com/nats-io/nats-server/v2/server"
)

// Pause stops the server with SIGSTOP, until resume. Its sockets stay open.
func (s *Redis) Pause() (resume func()) { return pause(s.t, s.running.Process) }

func pause(t testing.TB, process *os.Process) (resume func()) {
	must(t, process.Signal(syscall.SIGSTOP))
	_, err := syscall.Wait4(process.Pid, nil, syscall.WUNTRACED, nil)
	must(t, err)
	resume = func() { _ = process.Signal(syscall.SIGCONT) } // it may be dead already
	t.Cleanup(resume)
	return resume
}

// NATSProcess is a nats-server that can be paused: the test's binary, run again.
type NATSProcess struct {
	URL     string
	t       testing.TB
	process *os.Process
}

const natsPortVariable = "POLLMUX_TEST_NATS_PORT"

func init() {
	if port, err := strconv.Atoi(os.Getenv(natsPortVariable)); err == nil {
		natsserver.New(&natsserver.Options{Host: "127.0.0.1", Port: port, NoLog: true, JetStream: true, StoreDir: "."}).Start()
		_, _ = io.Copy(io.Discard, os.Stdin) // until the test ends, however it does
		os.Exit(0)
	}
}

// StartNATSProcess starts a server with JetStream.
func StartNATSProcess(t testing.TB) *NATSProcess {
	self, err := os.Executable()
	must(t, err)
	port := freePort(t)
	child := exec.Command(self)
	child.Dir, child.Env = t.TempDir(), append(os.Environ(), natsPortVariable+"="+strconv.Itoa(port))
	_, err = child.StdinPipe()
	must(t, err)
	must(t, child.Start())
	t.Cleanup(func() {
		_ = child.Process.Kill()
		_ = child.Wait()
	})
	Eventually(t, "nats-server listens", func() bool {
		conn, err := net.Dial("tcp", loopback(port))
		return err == nil && conn.Close() == nil
	})
	return &NATSProcess{"nats://" + loopback(port), t, child.Process}
}

// Pause stops the server with SIGSTOP, until resume. Its sockets stay open.
func (s *NATSProcess) Pause() (resume func()) { return pause(s.t, s.process) }

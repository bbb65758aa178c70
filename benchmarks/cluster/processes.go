//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"

	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// patience bounds each wait for the cluster.
const patience = 5 * time.Minute

// cluster is a broker and its nodes.
type cluster struct {
	brokerName, brokerAddr string
	broker                 *exec.Cmd
	addrs                  []string
	nodes                  []*child.Process // nil for one that is down
}

// freeAddr picks a port below the kernel's ephemeral range, so that no outgoing
// connection takes it while its server is down.
func freeAddr() (addr string, err error) {
	for range 100 {
		addr = "127.0.0.1:" + strconv.Itoa(12_000+rand.IntN(20_000))
		var ln net.Listener
		if ln, err = net.Listen("tcp", addr); err == nil {
			return addr, ln.Close()
		}
	}
	return "", err
}

// command makes a process that cannot outlive this one, and leaves Ctrl-C to it.
func command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Stderr, cmd.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	return cmd
}

const self = "/proc/self/exe"

func (c *cluster) startBroker(ctx context.Context, scratch string) (err error) {
	if c.brokerAddr, err = freeAddr(); err != nil {
		return err
	}
	host, port, _ := net.SplitHostPort(c.brokerAddr)
	cmd := command(self, natsCommand, port, scratch)
	if c.brokerName == "redis" {
		cmd = command("redis-server", "--bind", host, "--port", port, "--save", "", "--appendonly", "no", "--dir", scratch)
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	c.broker = cmd
	return await(ctx, "the broker listens", func() (bool, error) {
		probe, err := net.Dial("tcp", c.brokerAddr)
		return err == nil && probe.Close() == nil, nil
	})
}

func runNATS(port, folder string) error {
	number, err := strconv.Atoi(port)
	if err != nil {
		return err
	}
	server, err := natsserver.NewServer(&natsserver.Options{Host: "127.0.0.1", Port: number, JetStream: true, StoreDir: folder, NoLog: true})
	if err != nil {
		return err
	}
	server.Start()
	server.WaitForShutdown()
	return nil
}

func (c *cluster) addNode() error {
	addr, err := freeAddr()
	if err != nil {
		return err
	}
	c.addrs, c.nodes = append(c.addrs, addr), append(c.nodes, nil)
	return c.startNode(len(c.nodes) - 1)
}

func (c *cluster) startNode(i int) (err error) {
	c.nodes[i], err = child.Start(command(self, nodeCommand, c.addrs[i], c.brokerName, c.brokerAddr))
	return err
}

func (c *cluster) killNode(i int) {
	if c.nodes[i] != nil {
		c.nodes[i].Stop()
		c.nodes[i] = nil
	}
}

func (c *cluster) restartNode(i int) error {
	if err := c.nodes[i].Ask(askShutdown, new(nodeStatus)); err != nil {
		return err
	}
	c.killNode(i)
	return c.startNode(i)
}

func (c *cluster) stop() {
	for i := range c.nodes {
		c.killNode(i)
	}
	if c.broker != nil {
		_ = c.broker.Process.Kill()
		_ = c.broker.Wait()
	}
}

// ask adds up the answers of the nodes that are up.
func (c *cluster) ask(question string) (sum nodeStatus, err error) {
	for _, node := range c.nodes {
		if node != nil {
			var status nodeStatus
			err = errors.Join(err, node.Ask(question, &status))
			sum.Conns, sum.MessagesIn = sum.Conns+status.Conns, sum.MessagesIn+status.MessagesIn
		}
	}
	return sum, err
}

// usage is what some processes have consumed.
type usage struct {
	cpu      time.Duration
	resident int64
}

// snapshot is the usage at one time, while every node is up.
type snapshot struct {
	at            time.Time
	nodes, broker usage
}

func (u *usage) add(pid int) error {
	cpu, cpuErr := child.ProcessCPU(pid)
	resident, err := child.Resident(pid)
	u.cpu, u.resident = u.cpu+cpu, u.resident+resident
	return errors.Join(cpuErr, err)
}

func (c *cluster) snapshot() (s snapshot, err error) {
	s.at, err = time.Now(), s.broker.add(c.broker.Process.Pid)
	for _, node := range c.nodes {
		err = errors.Join(err, s.nodes.add(node.Pid()))
	}
	return s, err
}

func await(ctx context.Context, what string, holds func() (bool, error)) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for {
		if done, err := holds(); done || err != nil {
			return err
		}
		if err := sleep(ctx, 200*time.Millisecond); err != nil {
			return fmt.Errorf("waiting until %s: %w", what, err)
		}
	}
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os/exec"
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/benchmarks/servers"
)

const redisProgram = "redis-server"

// startRedis runs a Redis server on loopback, on the load's core, and gives it
// the key that the handlers get.
func startRedis(ctx context.Context) (addr string, stop func(), err error) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", nil, err
	}
	addr = ln.Addr().String()
	ln.Close()
	host, port, _ := net.SplitHostPort(addr)

	cmd := exec.Command(redisProgram, "--bind", host, "--port", port, "--save", "", "--appendonly", "no")
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := cmd.Start(); err != nil {
		return "", nil, err
	}
	stop = func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}
	if err := fillRedis(ctx, addr); err != nil {
		stop()
		return "", nil, fmt.Errorf("starting %s: %w", redisProgram, err)
	}
	return addr, stop, nil
}

func fillRedis(ctx context.Context, addr string) error {
	ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	for {
		probe, err := new(net.Dialer).DialContext(ctx, "tcp", addr)
		if err == nil {
			probe.Close()
			break
		}
		if !errors.Is(err, syscall.ECONNREFUSED) {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
	client := redis.NewClient(&redis.Options{Addr: addr})
	defer client.Close()
	return client.Set(ctx, servers.RedisKey, servers.RedisValue, 0).Err()
}

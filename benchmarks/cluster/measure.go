//go:build linux

package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// loadReport is the part of loadtest's report that is shown.
type loadReport struct {
	Messages, Reconnects          int
	Lost, Wrong, Repeated, Missed int
	Dropped                       int     `json:"dropped_conns"`
	PerSecond                     float64 `json:"per_second"`
	P50                           float64 `json:"p50_ms"`
	P99                           float64 `json:"p99_ms"`
	Max                           float64 `json:"max_ms"`
	Problems                      []string
}

func measure(ctx context.Context, s settings, broker string) error {
	c := &cluster{brokerName: broker}
	defer c.stop()
	err := c.startBroker(ctx, s.scratch)
	for i := 0; i < s.nodes && err == nil; i++ {
		err = c.addNode()
	}
	if err != nil {
		return err
	}
	fmt.Printf("\n%s: %d connections on %d nodes, in rooms of %d, with %g publishes a second\n", broker, s.conns, s.nodes, s.roomSize, s.rate)
	if err := c.measureSteady(ctx, s); err != nil {
		return err
	}
	return c.measureRestarts(ctx, s)
}

func (c *cluster) measureSteady(ctx context.Context, s settings) error {
	empty, err := c.snapshot()
	if err != nil {
		return err
	}
	var begin, end snapshot
	err = c.underLoad(ctx, s, "steady", func(ctx context.Context) (err error) {
		if begin, err = c.snapshot(); err != nil {
			return err
		}
		note(fmt.Sprintf("all follow after %.0f s, and %.1f s of CPU in the nodes and %.1f s in the broker",
			begin.at.Sub(empty.at).Seconds(), (begin.nodes.cpu - empty.nodes.cpu).Seconds(), (begin.broker.cpu - empty.broker.cpu).Seconds()))
		if err := sleep(ctx, s.duration); err != nil {
			return err
		}
		end, err = c.snapshot()
		return err
	})
	if err != nil {
		return err
	}
	percent := func(cpu time.Duration) float64 { return 100 * float64(cpu) / float64(end.at.Sub(begin.at)) }
	fmt.Printf("  nodes: %d MB in all, or %d bytes more for each connection than when empty; %.0f%% of a core\n",
		end.nodes.resident/1e6, (end.nodes.resident-empty.nodes.resident)/int64(s.conns), percent(end.nodes.cpu-begin.nodes.cpu))
	fmt.Printf("  broker: %d MB, %.1f%% of a core\n", end.broker.resident/1e6, percent(end.broker.cpu-begin.broker.cpu))
	return nil
}

func (c *cluster) measureRestarts(ctx context.Context, s settings) error {
	if err := c.awaitConns(ctx, 0); err != nil {
		return err
	}
	return c.underLoad(ctx, s, "restarts", func(ctx context.Context) (err error) {
		var longest time.Duration
		for i := range c.nodes {
			if err := sleep(ctx, time.Second); err != nil {
				return err
			}
			start := time.Now()
			if i == 0 {
				note("killing node 1")
				c.killNode(i)
			} else {
				note(fmt.Sprintf("restarting node %d of %d", i+1, len(c.nodes)))
				err = c.restartNode(i)
			}
			if err := errors.Join(err, c.awaitConns(ctx, s.conns)); err != nil {
				return err
			}
			longest = max(longest, time.Since(start))
		}
		note(fmt.Sprintf("the followers of a node were back within %.1f s", longest.Seconds()))
		return nil
	})
}

// note takes the place of loadtest's line of progress, which goes on below it.
func note(text string) { fmt.Fprintf(os.Stderr, "\r  %-70s\n", text) }

func (c *cluster) awaitConns(ctx context.Context, conns int) error {
	return await(ctx, fmt.Sprintf("the nodes have %d connections", conns), func() (bool, error) {
		status, err := c.ask(askStatus)
		return status.Conns == conns, err
	})
}

// underLoad runs act once loadtest has begun to publish, and then prints its report.
func (c *cluster) underLoad(ctx context.Context, s settings, name string, act func(context.Context) error) error {
	before, err := c.ask(askStatus)
	if err != nil {
		return err
	}
	page := filepath.Join(s.out, "pollmux-"+c.brokerName+"-"+name+".html")
	args := []string{
		"-mode=follow", "-json", "-html=" + page, "-duration=10m", "-timeout=1m", "-url=" + c.addrs[0],
		fmt.Sprint("-conns=", s.conns), fmt.Sprint("-rooms=", max(s.conns/s.roomSize, 1)), fmt.Sprint("-rate=", s.rate),
	}
	for _, addr := range c.addrs[1:] {
		args = append(args, "-also="+addr)
	}
	var output bytes.Buffer
	loadtest := command(s.loadtest, args...)
	loadtest.Stdout = &output
	if err := loadtest.Start(); err != nil {
		return err
	}
	running, ended := context.WithCancelCause(ctx)
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		ended(errors.Join(errors.New("loadtest ended early"), loadtest.Wait()))
	}()

	err = await(running, "the publishes begin", func() (bool, error) {
		status, err := c.ask(askStatus)
		return status.MessagesIn > before.MessagesIn+uint64(s.conns), err // each connection has sent its follow
	})
	if err == nil {
		err = act(running)
	}
	_ = loadtest.Process.Signal(os.Interrupt) // it may have ended
	<-exited
	if err != nil {
		return err
	}
	var report loadReport
	if err := json.Unmarshal(output.Bytes(), &report); err != nil {
		return fmt.Errorf("reading loadtest's report: %w", err)
	}
	return report.print(name, page)
}

// print fails for any fault but a loss that the follower was told of.
func (r loadReport) print(name, page string) error {
	fmt.Printf("%s (plots in %s)\n", name, page)
	fmt.Printf("  %d deliveries, %.0f a second: p50 %.1f, p99 %.1f, longest %.0f ms\n", r.Messages, r.PerSecond, r.P50, r.P99, r.Max)
	fmt.Printf("  %d reconnects; %d lost, %d repeated, %d wrong, %d never came back; %d told \"missed\"\n",
		r.Reconnects, r.Lost, r.Repeated, r.Wrong, r.Dropped, r.Missed)
	switch {
	case r.Lost+r.Repeated+r.Wrong+r.Dropped > 0:
		return errors.New(strings.Join(r.Problems, "; "))
	case r.Messages == 0:
		return errors.New("nothing was delivered")
	}
	return nil
}

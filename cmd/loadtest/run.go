package main

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
)

func loadTest(ctx context.Context, args []string) error {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	r, err := measure(ctx, o)
	if err != nil {
		return err
	}
	if o.json {
		err = json.NewEncoder(os.Stdout).Encode(r)
	} else {
		err = r.writeText(os.Stdout)
	}
	if o.html != "" {
		err = errors.Join(err, writeHTML(o.html, r))
	}
	if len(r.Problems) > 0 {
		err = errors.Join(errors.New(strings.Join(r.Problems, "\nloadtest: ")), err)
	}
	return err
}

func measure(ctx context.Context, o options) (*report, error) {
	target, plan := o.target, o.plan
	publishers := 0
	switch plan.Mode {
	case load.Broadcast, load.Events, load.SocketIOBroadcast:
		publishers, target.Loops = 1, 1
	case load.Follow:
		target.Loops = 1
	}
	target.Conns += publishers

	var server *ownServer
	if target.URL == "" {
		var err error
		if server, err = startOwnServer(plan.Mode, o.serverArgs); err != nil {
			return nil, err
		}
		defer server.process.Stop()
		target.URL = "ws://" + server.process.Addr + "/" + string(plan.Mode)
	}

	progress := newProgress(os.Stderr)
	defer progress.clear()
	target.Progress = func(open int) { progress.connecting(open, target.Conns) }
	plan.Progress = func(s load.Sample) {
		server.sample()
		progress.running(s, plan.Duration)
	}

	fleet, err := dial(ctx, target, plan, o.processes)
	if err != nil {
		return nil, err
	}
	defer fleet.Close()
	server.weigh()
	began, cpuBefore := time.Now(), fleet.CPU()
	result, err := fleet.Run(ctx)
	if err != nil {
		return nil, err
	}

	r := newReport(o, max(fleet.Len()-publishers, 0), result)
	r.Date = began.Truncate(time.Second)
	r.Interrupted = ctx.Err() != nil
	r.LoadCPUPercent = quotient(100*(fleet.CPU()-cpuBefore).Seconds(), result.Elapsed.Seconds())
	if r.serverReport, err = server.report(fleet.Len(), result); err != nil {
		r.Errors++
		r.Problems = append(r.Problems, err.Error())
	}
	return r, nil
}

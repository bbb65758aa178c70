package main

import (
	"context"
	"os"
	"os/exec"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// shareEnv, when set, makes loadtest one of the processes of a larger load.
const shareEnv = "POLLMUX_LOADTEST_SHARE"

// fleet is the connections of a load test, ready to run its plan.
type fleet interface {
	Len() int
	Run(context.Context) (load.Result, error)
	CPU() time.Duration
	Close()
}

// localFleet is in this process.
type localFleet struct {
	*load.Fleet
	plan load.Plan
}

func (f localFleet) Run(ctx context.Context) (load.Result, error) { return f.Fleet.Run(ctx, f.plan) }
func (localFleet) CPU() time.Duration                             { return child.ReadCPU() }

func dial(ctx context.Context, target load.Target, plan load.Plan, processes int) (fleet, error) {
	if processes == 1 {
		local, err := load.Dial(ctx, target)
		return localFleet{local, plan}, err
	}
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return load.DialTeam(ctx, target, plan, processes, func() *exec.Cmd {
		cmd := exec.Command(self)
		cmd.Env, cmd.Stderr = append(os.Environ(), shareEnv+"=1"), os.Stderr
		return cmd
	})
}

package main

import (
	"os"
	"os/exec"
	"time"

	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/internal/tools/load/child"
)

// ownServer is the child that a load test starts, and what it has told so far.
// A nil *ownServer stands for somebody else's server, which tells nothing.
type ownServer struct {
	process *child.Process
	err     error // the first failure to answer

	empty, connected        status
	peakBlocked, peakQueued int
}

// serverReport is the part of a report that only loadtest's own server gives.
type serverReport struct {
	Workers         int     `json:"workers"`
	CPUPerMessage   float64 `json:"cpu_us_per_message"`
	CPUPercent      float64 `json:"cpu_percent"`
	BytesPerConn    int64   `json:"bytes_per_conn"`
	Goroutines      int     `json:"idle_goroutines"`
	Handoffs        uint64  `json:"handoffs"`
	PeakBlocked     int     `json:"peak_blocked_handlers"`
	PeakQueuedBytes int     `json:"peak_queued_bytes"`
}

func startOwnServer(mode load.Mode, args []string) (*ownServer, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(self, append([]string{"serve", "-addr=127.0.0.1:0"}, args...)...)
	cmd.Env = append(os.Environ(), childEnv+"="+string(mode))
	cmd.Stderr = os.Stderr
	process, err := child.Start(cmd)
	if err != nil {
		return nil, err
	}
	s := &ownServer{process: process}
	s.empty = s.ask(askSettled)
	return s, nil
}

func (s *ownServer) ask(question string) (answer status) {
	if s.err == nil {
		s.err = s.process.Ask(question, &answer)
	}
	return answer
}

// weigh notes the server's memory with every connection open and quiet.
func (s *ownServer) weigh() {
	if s != nil {
		s.connected = s.ask(askSettled)
	}
}

func (s *ownServer) sample() {
	if s != nil {
		now := s.ask(askCounters)
		s.peakBlocked, s.peakQueued = max(s.peakBlocked, now.Blocked), max(s.peakQueued, now.QueuedBytes)
	}
}

func (s *ownServer) report(conns int, result load.Result) (*serverReport, error) {
	if s == nil {
		return nil, nil
	}
	end := s.ask(askUsage)
	if s.err != nil {
		return nil, s.err
	}
	cpu := end.CPU - s.connected.CPU
	return &serverReport{
		Workers:         end.Workers,
		CPUPerMessage:   quotient(float64(cpu)/float64(time.Microsecond), float64(result.Messages)),
		CPUPercent:      quotient(100*cpu.Seconds(), result.Elapsed.Seconds()),
		BytesPerConn:    max(s.connected.Resident-s.empty.Resident, 0) / int64(max(conns, 1)),
		Goroutines:      s.connected.Goroutines,
		Handoffs:        end.Handoffs - s.connected.Handoffs,
		PeakBlocked:     s.peakBlocked,
		PeakQueuedBytes: s.peakQueued,
	}, nil
}

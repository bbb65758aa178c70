// Package child runs a server under test in a process of its own.
//
// The child prints its address as a JSON string, then answers each line on its
// standard input with one line of JSON. It exits when that input ends, so it
// cannot outlive its parent, however the parent dies.
package child

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"os/signal"
	"time"
)

const answerTimeout = 2 * time.Minute

// Process is the parent's handle on a child. Calls must not overlap.
type Process struct {
	// Addr is the host and port that the child listens on.
	Addr string

	cmd       *exec.Cmd
	questions io.Writer
	answers   *json.Decoder
}

// Start runs cmd and waits until it listens.
func Start(cmd *exec.Cmd) (*Process, error) {
	questions, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	answers, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{cmd: cmd, questions: questions, answers: json.NewDecoder(answers)}
	if err := p.read(&p.Addr); err != nil {
		p.Stop()
		return nil, fmt.Errorf("the server did not start: %w", err)
	}
	return p, nil
}

// Pid returns the child's process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Ask sends a question and decodes the JSON of its answer.
func (p *Process) Ask(question string, answer any) error {
	_, err := fmt.Fprintln(p.questions, question)
	if err == nil {
		err = p.read(answer)
	}
	if err != nil {
		return fmt.Errorf("asking the server for %s: %w", question, err)
	}
	return nil
}

func (p *Process) read(answer any) error {
	watchdog := time.AfterFunc(answerTimeout, func() { _ = p.cmd.Process.Kill() })
	err := p.answers.Decode(answer)
	switch {
	case !watchdog.Stop():
		return fmt.Errorf("it was silent for %v", answerTimeout)
	case errors.Is(err, io.EOF):
		return errors.New("it exited")
	}
	return err
}

// Stop ends the child and waits for it. It may be called again.
func (p *Process) Stop() {
	_ = p.cmd.Process.Kill()
	_ = p.cmd.Wait()
}

// Serve is the child's side. It announces addr and answers questions until the
// parent is gone. Ctrl-C is left to the parent, which has a report to finish.
func Serve(addr string, answer func(question string) (any, error)) error {
	signal.Ignore(os.Interrupt)
	out := json.NewEncoder(os.Stdout)
	if err := out.Encode(addr); err != nil {
		return err
	}
	questions := bufio.NewScanner(standardInput())
	questions.Buffer(nil, math.MaxInt32)
	for questions.Scan() {
		reply, err := answer(questions.Text())
		if err != nil {
			return err
		}
		if err := out.Encode(reply); err != nil {
			return err
		}
	}
	return questions.Err()
}

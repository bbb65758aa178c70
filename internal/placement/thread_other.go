//go:build !linux

package placement

import "time"

const canWatch = false

type thread struct{}

func currentThread() thread        { return thread{} }
func (thread) time() time.Duration { return 0 }
func (thread) runnable() bool      { return false }

func preemptions() int64 { return 0 }

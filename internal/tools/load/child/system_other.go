//go:build !unix

package child

import (
	"os"
	"time"
)

func cpuTime() time.Duration { return 0 }

func standardInput() *os.File { return os.Stdin }

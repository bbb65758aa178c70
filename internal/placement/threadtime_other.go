//go:build !(linux || darwin || freebsd || openbsd)

package placement

import "time"

// threadTime has no clock here, so every handler seems to wait.
func threadTime() time.Duration { return 0 }

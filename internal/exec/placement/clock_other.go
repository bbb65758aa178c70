//go:build !(linux || darwin || freebsd || openbsd)

package placement

import "time"

// ThreadTime has no clock here, so no handler seems to compute.
func ThreadTime() time.Duration { return 0 }

func processTime() time.Duration { return 0 }

//go:build !unix

package load

import "math"

func descriptorLimit() uint64 { return math.MaxUint64 }

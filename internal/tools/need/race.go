package need

import (
	"runtime/debug"
	"slices"
)

// UnderRace reports whether the race detector is built in.
func UnderRace() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

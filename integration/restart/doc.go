// Package restart tests a rolling restart of three nodes under the loadtest command.
package restart

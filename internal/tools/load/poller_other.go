//go:build !linux || !(amd64 || arm64)

package load

import "net"

func newPoller() (poller, error) { return newPortablePoller() }

func spreadSources(*net.Dialer, string, int) {}

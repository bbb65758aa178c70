//go:build !linux

package netpoll

import (
	"errors"
	"time"
)

func setAckTimeout(int, time.Duration) error { return errors.ErrUnsupported }

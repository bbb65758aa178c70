package main

import (
	"time"

	"github.com/pollmux/pollmux/router"
)

func countdown(c *router.Context, from int, send func(int) error) error {
	for n := from; n >= 0; n-- {
		select {
		case <-time.After(500 * time.Millisecond):
		case <-c.Done():
			return c.Err()
		}
		if err := send(n); err != nil {
			return err
		}
	}
	return nil
}

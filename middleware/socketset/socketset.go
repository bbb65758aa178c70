// Package socketset stores a fixed value on the connection.
//
// Like its neighbours it stores the value before later handlers run, so it cannot mark a
// login as successful.
package socketset

import "github.com/pollmux/pollmux/router"

// Middleware stores value under key on the connection of every message that it
// matches, then calls Next. It does so before later handlers run, so it cannot
// record that one of them, such as a login, succeeded.
func Middleware[V any](key string, value V) func(*router.Context) {
	return func(c *router.Context) {
		c.SetOnSocket(key, value)
		c.Next()
	}
}

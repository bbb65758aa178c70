package ctx_test

import (
	"fmt"

	"github.com/pollmux/pollmux/ctx"
)

// NewContext runs middleware with no connection.
func ExampleNewContext() {
	guard := func(c *ctx.Context) {
		if _, ok := c.GetFromSocket("user"); !ok {
			c.Error = ctx.Errorf("unauthorized", "sign in first")
		}
		c.Next() // does nothing once Error is set
	}
	greet := func(c *ctx.Context) { fmt.Println("hello,", c.MustGetFromSocket("user")) }

	socket := ctx.NewSocket(nil)
	c := ctx.NewContext(socket, nil, guard, greet)
	c.Next()
	fmt.Println(c.Error)

	socket.Set("user", "ann")
	ctx.NewContext(socket, nil, guard, greet).Next()
	// Output:
	// sign in first
	// hello, ann
}

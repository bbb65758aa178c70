package routertest_test

import (
	"fmt"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/router"
	"github.com/pollmux/pollmux/routertest"
)

func requireUser(c *router.Context) {
	if _, ok := c.GetFromSocket("user"); !ok {
		c.Error = router.Errorf("unauthorized", "sign in first")
	}
	c.Next()
}

func ExampleNewContext() {
	c := routertest.NewContext(`{"id":1,"path":"/save"}`, json.Middleware(), requireUser)
	c.Next()
	fmt.Println(c.ErrorCode())
	// Output: unauthorized
}

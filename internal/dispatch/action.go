package dispatch

import "fmt"

// Action is one registered handler: the user's function, or a codec.
type Action struct {
	Handle func(*Context)
	Codec  *Encoding // if set, the chain applies it in place of Handle
	Source any       // as the application gave it
}

// FuncOf returns the function behind one of the application's handlers, whose contexts
// have the type C. Named is the name that the application has for func(*C). fail sets a
// context's Error. FuncOf panics if handler is none.
func FuncOf[C any, Named ~func(*C)](handler any, fail func(*C, error)) func(*C) {
	var run func(*C)
	switch handler := handler.(type) {
	case func(*C):
		run = handler
	case Named:
		run = handler
	case interface{ Handle(*C) }:
		run = handler.Handle
	case func(*C) error:
		if handler != nil {
			run = func(c *C) {
				if err := handler(c); err != nil {
					fail(c, err)
				}
			}
		}
	}
	if run == nil {
		panic(fmt.Sprintf("invalid handler type. Must be Handler, HandlerFunc, or func(*Context). Got: %T", handler))
	}
	return run
}

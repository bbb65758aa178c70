package router

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/pollmux/pollmux/internal/dispatch"
)

type typed struct {
	handle  func(*Context)
	in, out reflect.Type
	stream  bool
}

func (t *typed) Handle(c *Context) { t.handle(c) }

// Typed makes a handler that decodes the message into an In, calls handler, and
// replies with its Out. An error from any of the three becomes the Context's
// Error. With struct{} as In, nothing is decoded. PublicBind records both types.
//
// If In or *In has the method Validate() error, it is called before handler. Its
// error has the code "bad_data", unless it is an [Error].
func Typed[In, Out any](handler func(c *Context, in In) (Out, error)) Handler {
	if handler == nil {
		panic("router.Typed: the handler is nil")
	}
	read := readerFor[In]()
	return &typed{in: reflect.TypeFor[In](), out: reflect.TypeFor[Out](), handle: func(c *Context) {
		in, err := read(c)
		if err != nil {
			c.Error = err
			return
		}
		out, err := handler(c, in)
		if err == nil {
			err = c.Reply(out)
		}
		if err != nil {
			c.Error = err
		}
	}}
}

// Stream is [Typed] for an answer in many parts. Each call of send gives the client
// {"id":…,"event":"item","data":…}, and waits while the client is behind. When
// handler returns, the client gets {"id":…} or the error.
//
// The client can cancel. That ends c, makes send fail, and no more frames follow.
// A stream is detached, as by [Context.Detach], and counts against [WithMaxBlocked].
// It needs a codec.
func Stream[In, Out any](handler func(c *Context, in In, send func(Out) error) error) Handler {
	if handler == nil {
		panic("router.Stream: the handler is nil")
	}
	read := readerFor[In]()
	return &typed{in: reflect.TypeFor[In](), out: reflect.TypeFor[Out](), stream: true, handle: func(c *Context) {
		in, err := read(c)
		if err == nil {
			err = (*dispatch.Context)(c).Stream(func(c *dispatch.Context, send func(any) error) error {
				return handler((*Context)(c), in, func(item Out) error { return send(item) })
			})
		}
		if err != nil {
			c.Error = err
		}
	}}
}

type validator interface{ Validate() error }

// readerFor returns a function that decodes and validates an In.
func readerFor[In any]() func(*Context) (In, error) {
	decode, validate := decoderFor[In](), validatorFor[In]()
	return func(c *Context) (In, error) {
		in, err := decode(c)
		if err != nil {
			return in, fmt.Errorf("invalid data: %w", err)
		}
		if validate == nil {
			return in, nil
		}
		in, err = validate(in)
		if _, coded := errors.AsType[*Error](err); err != nil && !coded {
			err = Errorf(CodeBadData, "%w", err)
		}
		return in, err
	}
}

// validatorFor returns nil if there is nothing to call. Validate may change its receiver.
func validatorFor[In any]() func(In) (In, error) {
	switch t, method := reflect.TypeFor[In](), reflect.TypeFor[validator](); {
	case t.Kind() != reflect.Interface && t.Implements(method):
		return func(in In) (In, error) { return in, any(in).(validator).Validate() }
	case reflect.PointerTo(t).Implements(method):
		return func(in In) (In, error) {
			err := any(&in).(validator).Validate()
			return in, err
		}
	}
	return nil
}

// decoderFor gives a pointer type something to point at, as protobuf needs.
func decoderFor[In any]() func(*Context) (In, error) {
	switch t := reflect.TypeFor[In](); {
	case t == reflect.TypeFor[struct{}]():
		return func(*Context) (in In, err error) { return in, nil }
	case t.Kind() == reflect.Pointer:
		return func(c *Context) (In, error) {
			in := reflect.New(t.Elem()).Convert(t).Interface().(In)
			return in, c.Unmarshal(in)
		}
	default:
		return func(c *Context) (in In, err error) {
			err = c.Unmarshal(&in)
			return in, err
		}
	}
}

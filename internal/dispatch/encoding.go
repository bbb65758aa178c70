package dispatch

import (
	"bytes"
	"errors"
	"reflect"
)

var (
	errNoUnmarshaler = errors.New("no message unmarshaller set. use SetMessageUnmarshaler or add message parser middleware")
	errNoMarshaller  = errors.New("no message marshaller set. use SetMessageMarshaller() or add data encoder middleware")
)

// SetMessageID sets the id that Reply uses.
func (c *Context) SetMessageID(id string) {
	d, mu := c.edit(), c.lock()
	d.id = id
	unlock(mu)
	c.clear(numericID)
	if j := c.pin(); j != nil {
		j.progress |= identified
	}
}

// SetMessagePath sets the path that the remaining routes are matched against.
func (c *Context) SetMessagePath(path string) {
	d, mu := c.edit(), c.lock()
	d.setPath(path)
	unlock(mu)
	if j := c.pin(); j != nil {
		j.progress |= identified | pathChanged
	}
}

// SetMessageData sets the bytes that Data returns and Unmarshal decodes.
func (c *Context) SetMessageData(data []byte) {
	if j := c.pin(); j != nil {
		c.clear(bare)
		defer unlock(c.lock())
		j.data, j.payload = data, data
	}
}

// SetUnmarshaler sets the function behind Unmarshal, which may be nil.
func (c *Context) SetUnmarshaler(unmarshal func(c *Context, into any) error) {
	c.customise(func(enc *Encoding) { enc.unmarshal = unmarshal })
}

// SetMarshaller sets the function behind the sends, which may be nil.
func (c *Context) SetMarshaller(marshal func(id string, data any) ([]byte, error)) {
	c.socket.useEncoding(c.customise(func(enc *Encoding) { enc.marshal = marshal }))
}

func (c *Context) customise(change func(*Encoding)) *Encoding {
	d, custom := c.edit(), new(Encoding)
	defer unlock(c.lock())
	if d.encoding != nil {
		*custom = *d.encoding
	}
	change(custom)
	d.encoding = custom
	return custom
}

// Unmarshal decodes the payload. The message's bytes stay its own meanwhile, even if
// another goroutine has called it and the handler returns.
func (c *Context) Unmarshal(into any) error {
	if c.hold() {
		defer c.exit(0)
	} else if c.job == nil || !c.socket.endpoint.behaviour.DataOutlivesHandler {
		return ErrContextFreed
	}
	mu := c.lock()
	enc, payload := c.read().encoding, c.job.payload
	unlock(mu)
	switch {
	case enc != nil && enc.unmarshal != nil:
		return c.noteBadData(enc.unmarshal(c, into))
	case enc != nil && enc.codec != nil:
		err := enc.codec.Unguarded.Unmarshal(payload, into)
		if err == nil || c.has(bare) && takesNoFields(into) {
			return nil
		}
		return c.noteBadData(err)
	case c.socket.endpoint.behaviour.NeedsCodec:
		return errNoUnmarshaler
	}
	switch into := into.(type) {
	case *[]byte:
		*into = bytes.Clone(payload)
	case *string:
		*into = string(payload)
	default:
		return errNoUnmarshaler
	}
	return nil
}

// takesNoFields reports whether into points to a slice, a number or the like, which the
// empty envelope does not fit. Without a payload it stays as it is.
func takesNoFields(into any) bool {
	v := reflect.ValueOf(into)
	return v.Kind() == reflect.Pointer && !v.IsNil() && v.Elem().Kind() != reflect.Struct
}

// noteBadData lets report know err for the client's fault, however it is wrapped.
func (c *Context) noteBadData(err error) error {
	if err != nil {
		c.note(func(n *notes) { n.badData = err })
	}
	return err
}

package ctx

import (
	"bytes"
	"errors"

	"github.com/pollmux/pollmux/internal/codec"
)

var (
	errNoUnmarshaler = errors.New("no message unmarshaller set. use SetMessageUnmarshaler or add message parser middleware")
	errNoMarshaller  = errors.New("no message marshaller set. use SetMessageMarshaller() or add data encoder middleware")
)

// InboundMessage is what a custom unmarshaler is given.
type InboundMessage struct {
	ID   string
	Path string
	Data []byte
}

// OutboundMessage is what a custom marshaller is given. ID is empty for Send.
type OutboundMessage struct {
	ID   string
	Data any
}

// encoding says how values become messages and back. The custom functions come
// before the codec. It does not change once shared.
type encoding struct {
	codec     *codec.Codec
	marshal   func(*OutboundMessage) ([]byte, error)
	unmarshal func(*InboundMessage, any) error
}

// SetMessageID sets the id that Reply uses. If it is the id of a pending Request,
// Next gives the message to that request.
func (c *Context) SetMessageID(id string) {
	c.edit().id = id
	c.clear(numericID)
	if j := c.pin(); j != nil {
		j.progress |= identified
	}
}

// SetMessagePath sets the path that the remaining routes are matched against.
func (c *Context) SetMessagePath(path string) {
	c.edit().setPath(path)
	if j := c.pin(); j != nil {
		j.progress |= identified | pathChanged
	}
}

// SetMessageData sets the bytes that Data returns and Unmarshal decodes.
func (c *Context) SetMessageData(data []byte) {
	if j := c.pin(); j != nil {
		j.data, j.payload = data, data
	}
}

// SetMessageUnmarshaler sets the function behind Unmarshal.
func (c *Context) SetMessageUnmarshaler(unmarshaler func(message *InboundMessage, into any) error) {
	c.customise().unmarshal = unmarshaler
}

// SetMessageMarshaller sets the function behind Send, Reply and Request. Hooks and
// Socket.Send go on using it until a later message sets another.
func (c *Context) SetMessageMarshaller(marshaller func(message *OutboundMessage) ([]byte, error)) {
	c.customise().marshal = marshaller
	c.socket.encoding.Store(c.read().encoding)
}

func (c *Context) customise() *encoding {
	d, custom := c.edit(), new(encoding)
	if d.encoding != nil {
		*custom = *d.encoding
	}
	d.encoding = custom
	return custom
}

// Unmarshal decodes the envelope's data field, or the whole envelope if it has
// none. Without a codec, into may be a *[]byte or a *string.
func (c *Context) Unmarshal(into any) error {
	if c.has(freed) {
		return ErrContextFreed
	}
	payload := c.job.payload
	switch enc := c.read().encoding; {
	case enc != nil && enc.unmarshal != nil:
		return c.noteBadData(enc.unmarshal(&InboundMessage{ID: c.MessageID(), Path: c.Path(), Data: c.Data()}, into))
	case enc != nil && enc.codec != nil:
		return c.noteBadData(enc.codec.Unmarshal(payload, into))
	case c.socket.endpoint.behaviour.Velaros:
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

// noteBadData lets report know err for the client's fault, however it is wrapped.
func (c *Context) noteBadData(err error) error {
	if err != nil {
		c.edit().editRare().badData = err
	}
	return err
}

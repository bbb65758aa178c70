package ctx

import "github.com/pollmux/pollmux/internal/dispatch"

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

// Unmarshal decodes the envelope's data field, or the whole envelope if it has
// none. Without a codec, into may be a *[]byte or a *string.
func (c *Context) Unmarshal(into any) error { return c.core().Unmarshal(into) }

// SetMessageID sets the id that Reply uses. If it is the id of a pending Request,
// Next gives the message to that request.
func (c *Context) SetMessageID(id string) { c.core().SetMessageID(id) }

// SetMessagePath sets the path that the remaining routes are matched against.
func (c *Context) SetMessagePath(path string) { c.core().SetMessagePath(path) }

// SetMessageData sets the bytes that Data returns and Unmarshal decodes.
func (c *Context) SetMessageData(data []byte) { c.core().SetMessageData(data) }

// SetMessageUnmarshaler sets the function behind Unmarshal.
func (c *Context) SetMessageUnmarshaler(unmarshaler func(message *InboundMessage, into any) error) {
	if unmarshaler == nil {
		c.core().SetUnmarshaler(nil)
		return
	}
	c.core().SetUnmarshaler(func(c *dispatch.Context, into any) error {
		return unmarshaler(&InboundMessage{ID: c.MessageID(), Path: c.Path(), Data: c.Data()}, into)
	})
}

// SetMessageMarshaller sets the function behind Send, Reply and Request. Hooks and
// Socket.Send go on using it until a later message sets another. Rooms and streams
// do not use it: they need a router.Codec.
func (c *Context) SetMessageMarshaller(marshaller func(message *OutboundMessage) ([]byte, error)) {
	if marshaller == nil {
		c.core().SetMarshaller(nil)
		return
	}
	c.core().SetMarshaller(func(id string, data any) ([]byte, error) { return marshaller(&OutboundMessage{ID: id, Data: data}) })
}

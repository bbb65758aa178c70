package asyncapi

import (
	"cmp"
	"encoding/json"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/pollmux/pollmux/compat/adapter/apidoc"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/schema"
	"github.com/pollmux/pollmux/router"
)

func (g *generator) add(route *router.RouteDescriptor) {
	path := route.Pattern.String()
	id := g.operationID(path)
	op := operation{Action: "receive", Title: path, Channel: ref{channelRef}}
	request := object{"path": pathSchema(path)}
	switch {
	case route.Follow:
		data, optional := object{"type": "object", "properties": object{"since": anyText}}, object{}
		if route.In == reflect.TypeFor[struct{}]() {
			optional = object{"data": data}
		} else {
			request["data"] = object{"allOf": []any{g.schemaOf(path, route.In), data}}
		}
		op.Messages = g.message(id+".request", path, envelope(request, optional))
	case route.In == nil:
		g.report(path, apidoc.Info, CodeUntypedRoute, "describe its data with router.Typed, or with router.Follow if it calls Follow")
		op.Messages = g.message(id+".request", path, envelope(request, object{"data": schema.Anything}))
	case route.In == reflect.TypeFor[struct{}]():
		op.Messages = g.message(id+".request", path, envelope(request, nil))
	default:
		request["data"] = g.schemaOf(path, route.In)
		op.Messages = g.message(id+".request", path, envelope(request, nil))
	}
	switch {
	case route.Follow:
		op.Reply = &reply{Channel: ref{channelRef}, Messages: slices.Concat(
			g.message(startMessage, "Start of a follow", startEnvelope()),
			g.errorReply(),
		)}
		g.addSend(id+".message", "Message of "+path, g.carrying(path, route.Out, object{"room": anyText, "pos": anyText}, object{}))
	case route.Stream:
		op.Reply = &reply{Channel: ref{channelRef}, Messages: slices.Concat(
			g.message(id+".item", "Item of "+path, g.carrying(path, route.Out, control("item"), object{})),
			g.message(endMessage, "End of a stream", endEnvelope()),
			g.errorReply(),
		)}
	case route.Out != nil:
		op.Reply = &reply{Channel: ref{channelRef}, Messages: slices.Concat(
			g.message(id+".reply", "Reply to "+path, g.carrying(path, route.Out, object{}, object{})),
			g.errorReply(),
		)}
	}
	g.operations[id] = op
}

func (g *generator) errorReply() []ref {
	return g.message(errorMessage, "Error", errorEnvelope(g.codes))
}

func (g *generator) addCancel() {
	const title = "Cancel a stream"
	g.operations[g.operationID(cancelMessage)] = operation{
		Action: "receive", Title: title, Channel: ref{channelRef},
		Messages: g.message(cancelMessage, title, envelope(control("cancel"), nil)),
	}
}

func (g *generator) addPush(push router.Push) {
	payload := g.carrying(push.Path, push.Type, object{"path": constant(push.Path)}, object{"room": anyText, "pos": anyText})
	g.addSend(g.operationID("push "+push.Path), push.Path, payload)
}

// addSend adds an operation for a message that answers no request.
func (g *generator) addSend(id, title string, payload object) {
	delete(payload["properties"].(object), "id")
	g.messages[id] = message{Title: title, Payload: payload}
	g.operations[id] = operation{Action: "send", Title: title, Channel: ref{channelRef}, Messages: messageRef(id)}
}

// carrying returns the envelope in which the server sends an out, which may be nil.
// It adds data to the required or the optional fields.
func (g *generator) carrying(path string, out reflect.Type, required, optional object) object {
	switch {
	case out == nil:
	case out == reflect.TypeFor[string]():
		required["data"] = withText("message")
	case out.Kind() == reflect.Interface: // A nil one leaves data out.
		optional["data"] = schema.Anything
	case slices.Contains([]reflect.Kind{reflect.Pointer, reflect.Slice, reflect.Map}, out.Kind()):
		required["data"] = object{"anyOf": []any{g.schemaOf(path, out), object{"type": "null"}}}
	default:
		required["data"] = g.schemaOf(path, out)
	}
	return envelope(required, optional)
}

// message adds a message to the channel and returns a list that refers to it.
func (g *generator) message(id, title string, payload object) []ref {
	g.messages[id] = message{Title: title, CorrelationID: location{"$message.payload#/id"}, Payload: payload}
	return messageRef(id)
}

func messageRef(id string) []ref { return []ref{{channelRef + "/messages/" + id}} }

func (g *generator) schemaOf(path string, t reflect.Type) json.RawMessage {
	described, err := g.schemas.Of(t)
	if err != nil {
		g.report(path, apidoc.Warning, CodeUnsupportedType, err.Error())
	}
	return described
}

var word = regexp.MustCompile(`[A-Za-z0-9]+`)

// operationID turns /items/:id into items_id, with a number if that is taken.
func (g *generator) operationID(path string) string {
	base := cmp.Or(strings.Join(word.FindAllString(path, -1), "_"), "root")
	id := base
	for n := 2; g.operations[id].Action != ""; n++ {
		id = base + "_" + strconv.Itoa(n)
	}
	return id
}

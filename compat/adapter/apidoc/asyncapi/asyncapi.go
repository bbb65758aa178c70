// Package asyncapi generates an AsyncAPI 3 document for a message router that
// uses the JSON codec. The same routes always give the same bytes.
//
// The WebSocket is one channel. Each route added with PublicBind is an
// operation whose message is the whole envelope, and a router.Typed handler
// gives the schemas of its data and of its reply, as a router.Stream does of its
// items and a router.Follow of its room's messages. The router's
// DeclarePush and DeclareErrors add pushes and error codes.
//
// The data of any other handler may be anything. One further operation cancels any stream.
// A push has the type of its example, where nil stands for no data. Without DeclareErrors,
// an error's code is any string. Pushes without a name, pings, and the other events of
// rooms are not listed.
//
// A mounted router brings what it had declared when it was mounted. Its pushes keep their
// paths, without the prefix, as router.Named sends them.
//
// The output is tested with @asyncapi/parser.
package asyncapi

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pollmux/pollmux/compat/adapter/apidoc"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/output"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/routes"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/schema"
	"github.com/pollmux/pollmux/compat/adapter/routingpath"
	"github.com/pollmux/pollmux/router"
)

// Config describes the API. The zero value works.
type Config struct {
	Title       string // Defaults to "API".
	Version     string // Of the API; defaults to "0.0.0".
	Description string
	Servers     []string // Such as wss://example.com.
	Address     string   // The HTTP pattern of the endpoint, such as /rooms/{room}; defaults to /.
}

// The codes of diagnostics.
const (
	// CodeUntypedRoute: the handler is not Typed, so its data may be anything and no reply is listed.
	CodeUntypedRoute = "untyped-route"
	// CodeInvalidServer: a server is not a ws or wss URL, and is left out.
	CodeInvalidServer = "invalid-server"
	// CodeInvalidAddress: Address is not a valid pattern, and is left out.
	CodeInvalidAddress = "invalid-address"
	// CodeUnsupportedType: JSON cannot hold a Go type, so its schema accepts anything.
	CodeUnsupportedType = apidoc.CodeUnsupportedType
)

const (
	channelID     = "socket"
	channelRef    = "#/channels/" + channelID
	errorMessage  = "error"
	endMessage    = "end"
	startMessage  = "start"
	cancelMessage = "cancel"
)

// Build generates the document of the public routes that ws has now. Serve it
// by mounting it in any HTTP router. Diagnostics are ordered by path and code.
func Build(ws router.RouterHandler, cfg Config) (*apidoc.Document, []apidoc.Diagnostic) {
	g := &generator{schemas: schema.NewSet(), operations: map[string]operation{}, messages: map[string]message{}}
	declared := routes.Declarations(ws)
	g.codes = declared.Errors
	public := slices.SortedFunc(slices.Values(ws.RouteDescriptors()), func(a, b *router.RouteDescriptor) int {
		return cmp.Compare(a.Pattern.String(), b.Pattern.String())
	})
	for _, route := range public {
		g.add(route)
	}
	if slices.ContainsFunc(public, func(route *router.RouteDescriptor) bool { return route.Stream }) {
		g.addCancel()
	}
	for _, push := range slices.SortedStableFunc(slices.Values(declared.Pushes), func(a, b router.Push) int { return cmp.Compare(a.Path, b.Path) }) {
		g.addPush(push)
	}
	if len(g.codes) > 0 {
		g.errorReply()
	}
	doc := document{
		AsyncAPI:           "3.1.0",
		Info:               output.NewInfo(cfg.Title, cfg.Version, cfg.Description),
		DefaultContentType: "application/json",
		Servers:            g.servers(cfg.Servers),
		Channels:           map[string]channel{channelID: g.channel(cfg.Address)},
		Operations:         g.operations,
		Components:         output.Components{Schemas: g.schemas.Components},
	}
	return output.Encode(doc), output.Sort(g.diagnostics)
}

type generator struct {
	schemas     *schema.Set
	operations  map[string]operation
	messages    map[string]message
	codes       []string // the application's error codes
	diagnostics []apidoc.Diagnostic
}

func (g *generator) report(path string, severity apidoc.Severity, code, text string) {
	g.diagnostics = append(g.diagnostics, apidoc.Diagnostic{Code: code, Severity: severity, Path: path, Message: text})
}

func (g *generator) servers(urls []string) map[string]server {
	servers := map[string]server{}
	for _, text := range urls {
		u, err := url.Parse(text)
		if err != nil || u.Host == "" || u.Scheme != "ws" && u.Scheme != "wss" {
			g.report("", apidoc.Warning, CodeInvalidServer, fmt.Sprintf("%q is not a ws or wss URL", text))
			continue
		}
		servers["server"+strconv.Itoa(len(servers)+1)] = server{Host: u.Host, Protocol: u.Scheme, Pathname: strings.TrimSuffix(u.EscapedPath(), "/")}
	}
	return servers
}

func (g *generator) channel(address string) channel {
	c := channel{Messages: g.messages, Parameters: map[string]struct{}{}}
	pattern, err := routingpath.Parse(address)
	if err != nil {
		g.report(address, apidoc.Warning, CodeInvalidAddress, err.Error())
		return c
	}
	c.Address = pattern.String()
	for _, name := range pattern.Params() {
		c.Parameters[name] = struct{}{}
	}
	return c
}

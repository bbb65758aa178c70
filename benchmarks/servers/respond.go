//go:build linux

package servers

import (
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	fastjson "github.com/goccy/go-json"

	"github.com/pollmux/pollmux/internal/tools/load"
)

// responder is a peer's application. The reply may share the message's bytes.
type responder func(message []byte) (reply []byte)

func newResponder(spec Spec) responder {
	switch {
	case spec.App == Routed && spec.StandardJSON:
		return newRoutes(spec, json.Unmarshal, json.Marshal)
	case spec.App == Routed:
		return newRoutes(spec, fastjson.Unmarshal, fastjson.Marshal)
	case spec.Sleep > 0:
		return func(message []byte) []byte {
			time.Sleep(spec.Sleep)
			return message
		}
	}
	return func(message []byte) []byte { return message }
}

// newRoutes stands in for the router that the peers lack, with the cheapest
// thing that serves these paths: one map lookup.
func newRoutes(spec Spec, unmarshal func([]byte, any) error, marshal func(any) ([]byte, error)) responder {
	type request struct {
		ID   string          `json:"id"`
		Path string          `json:"path"`
		Data json.RawMessage `json:"data"`
	}
	type reply struct {
		Data load.Item `json:"data"`
		ID   string    `json:"id"`
	}
	task := spec.Work.task()
	getItem := func(ctx context.Context, in *request, param string) ([]byte, error) {
		out := reply{ID: in.ID}
		if err := unmarshal(in.Data, &out.Data); err != nil {
			return nil, err
		}
		if task != nil {
			if err := task(ctx); err != nil {
				return nil, err
			}
		}
		out.Data.ID = param
		return marshal(&out)
	}
	routes := make(map[string]func(context.Context, *request, string) ([]byte, error), spec.Routes)
	for service := range spec.Routes {
		routes[load.ItemsPath(service)] = getItem
	}

	route := func(message []byte) ([]byte, error) {
		var in request
		if err := unmarshal(message, &in); err != nil {
			return nil, err
		}
		split := strings.LastIndexByte(in.Path, '/') + 1
		handler, found := routes[in.Path[:split]]
		if !found {
			return nil, fmt.Errorf("no route for %q", in.Path)
		}
		ctx := context.Background()
		if spec.Work.Timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, spec.Work.Timeout)
			defer cancel()
		}
		return handler(ctx, &in, in.Path[split:])
	}
	return func(message []byte) []byte {
		reply, err := route(message)
		if err != nil {
			return []byte(err.Error()) // the client reports it as a wrong reply
		}
		return reply
	}
}

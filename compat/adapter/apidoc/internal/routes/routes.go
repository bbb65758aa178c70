// Package routes holds what the generators know of every message router.
package routes

import (
	"slices"

	"github.com/pollmux/pollmux/router"
)

// Declarations returns those of ws, if it can have any.
func Declarations(ws router.RouterHandler) router.Declarations {
	if declarer, ok := ws.(interface{ Declarations() router.Declarations }); ok {
		return declarer.Declarations()
	}
	return router.Declarations{}
}

// ErrorCodes returns the declared codes and the router's own, sorted.
func ErrorCodes(declared []string) []string {
	codes := append([]string{
		router.CodeBadData, router.CodeBadEnvelope, router.CodeBusy, router.CodeInternal, router.CodeNoRoute, router.CodeTimeout,
	}, declared...)
	slices.Sort(codes)
	return slices.Compact(codes)
}

package main

import (
	"fmt"
	"net"
	"net/http"
	"net/netip"

	"github.com/pollmux/pollmux/admin"
	"github.com/pollmux/pollmux/compat/mux"
	"github.com/pollmux/pollmux/internal/tools/load"
	"github.com/pollmux/pollmux/router"
)

func adminPath(mode load.Mode) string { return "/admin/" + string(mode) }

// serveAdmin gives each mode's router its page.
func serveAdmin(routes *mux.Router, routers map[load.Mode]*router.Router) {
	for mode, ws := range routers {
		page := http.StripPrefix(adminPath(mode), admin.Handler(ws, fromThisMachine))
		routes.Handle(adminPath(mode), page)
		routes.PathPrefix(adminPath(mode) + "/").Handler(page) // one mode's name may begin with another's
	}
}

// browsable returns a host and port of a listener that fromThisMachine takes.
func browsable(listening net.Addr) string {
	if at, err := netip.ParseAddrPort(listening.String()); err == nil && at.Addr().IsUnspecified() {
		return fmt.Sprint("localhost:", at.Port())
	}
	return listening.String()
}

// fromThisMachine checks the Host too, since any site's name can be made to point here.
func fromThisMachine(r *http.Request) bool { return isLoopback(r.RemoteAddr) && isLoopback(r.Host) }

func isLoopback(address string) bool {
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	ip, _ := netip.ParseAddr(address)
	return address == "localhost" || ip.IsLoopback()
}

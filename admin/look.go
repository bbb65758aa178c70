package admin

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/pollmux/pollmux/internal/server"
	"github.com/pollmux/pollmux/router"
)

// statsTime is short, so that a node that has crashed does not stop the page's plots.
const statsTime = 2 * time.Second

// listQuery returns the value of key, and how many items to list. Other keys are
// left alone: they may be for allow.
func listQuery(r *http.Request, key string) (value string, limit int, err error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return "", 0, badRequest("the query is malformed: %v", err)
	}
	if !query.Has("limit") {
		return query.Get(key), math.MaxInt, nil
	}
	if limit, err = strconv.Atoi(query.Get("limit")); err != nil || limit < 0 {
		return "", 0, badRequest(`"limit" must be a whole number from 0 up, not %q`, shorten(query.Get("limit")))
	}
	return query.Get(key), limit, nil
}

func (h *handler) rooms(r *http.Request) (answer, error) {
	prefix, limit, err := listQuery(r, "prefix")
	if err != nil {
		return nil, err
	}
	all, err := h.ws.Rooms(r.Context(), prefix)
	if limit < math.MaxInt {
		slices.SortFunc(all, func(a, b router.RoomInfo) int {
			return cmp.Or(cmp.Compare(b.Members, a.Members), cmp.Compare(a.Name, b.Name))
		})
	}
	cut := errors.Is(err, router.ErrRoomsCut)
	if cut {
		err = nil
	}
	return answer{"rooms": all[:min(len(all), limit)], "total": len(all), "cut": cut}, err
}

func (h *handler) presence(r *http.Request) (answer, error) {
	room, limit, err := listQuery(r, "room")
	if err = cmp.Or(err, required("room", room)); err != nil {
		return nil, err
	}
	all, err := h.ws.Presence(room)
	if all == nil {
		return nil, err
	}
	return answer{"presence": all[:min(len(all), limit)], "total": len(all)}, err
}

func (h *handler) stats(r *http.Request) (answer, error) {
	ctx, cancel := context.WithTimeout(r.Context(), statsTime)
	defer cancel()
	nodes, err := server.Of(h.ws).Reports(ctx)
	return answer{"nodes": nodes}, err
}

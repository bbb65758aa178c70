//go:build go1.27

package accept

import (
	"bytes"
	"net/http"
)

// mayExceedHeaderLimit counts lines, of which a request has more than header values.
func mayExceedHeaderLimit(server *http.Server, request []byte) bool {
	limit := server.MaxHeaderValueCount
	if limit <= 0 {
		limit = http.DefaultMaxHeaderValueCount
	}
	return bytes.Count(request, []byte("\n")) > limit
}

func copyHeaderLimit(to, from *http.Server) { to.MaxHeaderValueCount = from.MaxHeaderValueCount }

package client

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"net/http"
	"strings"
	"time"
)

//go:embed pollmux.js
var source string

// Handler serves the client as an ES module, at whatever path it is mounted.
// Browsers revalidate their copy, so a new server brings its new client.
func Handler() http.Handler {
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(source)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(source))
	})
}

package client

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"net/http"
	"regexp"
	"time"
)

//go:embed js/*.js
var sources embed.FS

// Handler serves the JavaScript client as one ES module, at whatever path it is mounted.
// Browsers revalidate their copy, so a new server brings its new client.
func Handler() http.Handler {
	module := joinSources()
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256(module))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		w.Header().Set("Cache-Control", "no-cache")
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(module))
	})
}

// joinSources puts the files into one scope, by dropping their imports and the word "export"
// before their declarations. js/pollmux.js has the one export list, and the rules for the files.
func joinSources() (module []byte) {
	linkage := regexp.MustCompile(`(?m)^import .*\n|^export (\w)`)
	names, _ := fs.Glob(sources, "js/*.js") // embedded files cannot fail
	for _, name := range names {
		source, _ := sources.ReadFile(name)
		module = fmt.Appendf(module, "// %s\n%s\n", name, linkage.ReplaceAll(source, []byte("$1")))
	}
	return module
}

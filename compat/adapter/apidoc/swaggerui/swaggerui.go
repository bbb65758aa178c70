// Package swaggerui shows an OpenAPI document in Swagger UI. The viewer is
// built into the program, about 600 KB, so the page needs no other host.
//
// Descriptions are shown as plain text, never as Markdown or HTML. This version of the
// viewer knows OpenAPI 3.1, so the page lists QUERY and custom methods by name and summary
// only.
package swaggerui

import (
	"compress/gzip"
	_ "embed"
	"html/template"
	"io"
	"net/http"
	"strings"

	"github.com/swaggest/swgui/v5/static"

	"github.com/pollmux/pollmux/compat/adapter/apidoc"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/oas3"
)

var (
	//go:embed web/page.html
	pageSource string
	//go:embed web/start.js
	startScript string

	page = template.Must(template.New("page").Parse(pageSource))
)

// policy lets the page load only its own files. "Try it out" may call any of
// the document's servers.
const policy = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; img-src data:; connect-src *; base-uri 'none'"

// New returns a provider for oas3.DocsConfig. Descriptions are shown as plain
// text, never as Markdown or HTML.
func New() oas3.Provider { return provider{} }

type provider struct{}

func (provider) Page(title string, document *apidoc.Document) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		switch r.URL.Query().Get("file") {
		case "":
			w.Header().Set("Content-Type", "text/html; charset=utf-8")
			w.Header().Set("Content-Security-Policy", policy)
			_ = page.Execute(w, title)
		case "openapi.json":
			document.ServeHTTP(w, r)
		case "start.js":
			w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
			_, _ = io.WriteString(w, startScript)
		case "viewer.js":
			serveCompressed(w, r, "swagger-ui-bundle.js.gz", "text/javascript")
		case "viewer.css":
			serveCompressed(w, r, "swagger-ui.css.gz", "text/css")
		default:
			http.NotFound(w, r)
		}
	})
}

func serveCompressed(w http.ResponseWriter, r *http.Request, name, contentType string) {
	file, err := static.FS.Open(name)
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	defer file.Close()
	var content io.Reader = file
	// Compression middleware that has already named an encoding expects plain bytes.
	if strings.Contains(r.Header.Get("Accept-Encoding"), "gzip") && w.Header().Get("Content-Encoding") == "" {
		w.Header().Set("Content-Encoding", "gzip")
	} else if content, err = gzip.NewReader(file); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", contentType+"; charset=utf-8")
	w.Header().Set("Cache-Control", "private, max-age=3600")
	w.Header().Add("Vary", "Accept-Encoding")
	_, _ = io.Copy(w, content)
}

package admin

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
)

//go:embed web
var web embed.FS

// page is one document, so that it works under any prefix and any way of signing in.
var page = sync.OnceValues(func() (html, policy string) {
	style := read("page.css")
	script := read("dom.js", "api.js", "plot.js", "nodes.js", "rooms.js", "page.js")
	script = regexp.MustCompile(`(?m)^import .*\n|^export `).ReplaceAllString(script, "")
	html = strings.NewReplacer("</style>", style+"</style>", "</script>", script+"</script>").Replace(read("index.html"))
	return html, "default-src 'none'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; " +
		"frame-ancestors 'none'; style-src " + sourceHash(style) + "; script-src " + sourceHash(script)
})

// read joins files, with the line ends that a browser would hash.
func read(names ...string) string {
	var all strings.Builder
	for _, name := range names {
		text, err := web.ReadFile("web/" + name)
		if err != nil {
			panic(err)
		}
		all.Write(text)
	}
	return strings.ReplaceAll(all.String(), "\r\n", "\n")
}

func sourceHash(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func servePage(w http.ResponseWriter) {
	html, policy := page()
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Referrer-Policy", "same-origin")
	_, _ = io.WriteString(w, html) // a client that has left needs no answer
}

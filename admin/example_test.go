package admin_test

import (
	"crypto/subtle"
	"net/http"
	"os"

	"github.com/pollmux/pollmux/admin"
	"github.com/pollmux/pollmux/router"
)

func ExampleHandler() {
	ws := router.New()

	token := os.Getenv("ADMIN_TOKEN")
	allow := func(r *http.Request) bool {
		given := r.Header.Get("X-Admin-Token") + r.URL.Query().Get("token")
		return token != "" && subtle.ConstantTimeCompare([]byte(given), []byte(token)) == 1
	}
	http.Handle("/admin/", http.StripPrefix("/admin", admin.Handler(ws, allow)))
}

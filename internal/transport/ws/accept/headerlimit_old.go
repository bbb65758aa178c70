//go:build !go1.27

package accept

import "net/http"

// Before Go 1.27 a server does not count header values.

func mayExceedHeaderLimit(*http.Server, []byte) bool { return false }
func copyHeaderLimit(_, _ *http.Server)              {}

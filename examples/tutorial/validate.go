package main

import (
	"strings"

	"github.com/pollmux/pollmux/router"
)

func (l line) Validate() error {
	if strings.TrimSpace(l.Text) == "" || len(l.Text) > 1000 {
		problems := map[string]string{"text": "Write between 1 and 1,000 bytes."}
		return &router.Error{Code: "invalid", Message: "The line needs changes.", Fields: problems}
	}
	return nil
}

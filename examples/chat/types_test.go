package main

import (
	"flag"
	"testing"

	"github.com/pollmux/pollmux/compat/adapter/apidoc/typescript"
)

//go:generate go test -run TestTypes -update
var update = flag.Bool("update", false, "rewrite the page's types")

func TestTypes(t *testing.T) {
	file, diagnostics := typescript.Build(newChat())
	for _, diagnostic := range diagnostics {
		t.Error(diagnostic)
	}
	writeOrCheck := file.Check
	if *update {
		writeOrCheck = file.Write
	}
	if err := writeOrCheck("web/src/api.ts"); err != nil {
		t.Fatal(err)
	}
}

package asyncapi_test

import (
	"bytes"
	"fmt"
	"net/http"

	"github.com/pollmux/pollmux/codecs/json"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/asyncapi"
	"github.com/pollmux/pollmux/router"
)

func ExampleBuild() {
	routes := http.NewServeMux()

	ws := router.New(router.WithOrdered())
	ws.Use(json.Middleware())
	ws.PublicBind("/items/:id", router.Typed(saveItem))
	document, diagnostics := asyncapi.Build(ws, asyncapi.Config{Title: "Items", Address: "/ws"})
	routes.Handle("/ws", ws)
	routes.Handle("/asyncapi.json", document)

	fmt.Println(diagnostics)
	// Output: []
}

func ExampleBuild_declarations() {
	ws := router.New(router.WithOrdered())
	ws.DeclarePush("/items/saved", Item{})
	ws.DeclareErrors("not_found", "invalid")
	document, _ := asyncapi.Build(ws, asyncapi.Config{})

	fmt.Println(bytes.Contains(document.JSON, []byte("/items/saved")), bytes.Contains(document.JSON, []byte("not_found")))
	// Output: true true
}

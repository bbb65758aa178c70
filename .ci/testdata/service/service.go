// Package service is a stranger's gorilla/mux service, with a library and generated
// code that import gorilla/mux too. .ci/standin moves a copy of it to the stand-in.
package service

//go:generate go run github.com/oapi-codegen/oapi-codegen/v2/cmd/oapi-codegen@v2.9.0 -generate gorilla -package api -o api/server.gen.go api/openapi.yaml

import (
	"fmt"
	"net/http"

	"github.com/gorilla/mux"
	"go.opentelemetry.io/contrib/instrumentation/github.com/gorilla/mux/otelmux"
	"go.opentelemetry.io/otel/trace"

	"example.com/service/api"
)

type pets struct{}

func (pets) GetPet(w http.ResponseWriter, _ *http.Request, id int) { fmt.Fprint(w, "pet ", id) }

// New returns the service: a generated API, and an older router mounted beside it.
func New(provider trace.TracerProvider) http.Handler {
	tracing := otelmux.Middleware("service", otelmux.WithTracerProvider(provider))
	r := mux.NewRouter()

	v1 := r.PathPrefix("/v1").Subrouter()
	v1.Use(tracing, labelRoute)
	api.HandlerFromMux(pets{}, v1)

	legacy := mux.NewRouter()
	legacy.Use(tracing, labelRoute)
	legacy.HandleFunc("/legacy/{id}", func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprint(w, "legacy ", mux.Vars(req)["id"])
	})
	r.PathPrefix("/legacy/").Handler(legacy)
	return r
}

// labelRoute does as metrics libraries do, and panics if no route is known.
func labelRoute(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		template, _ := mux.CurrentRoute(req).GetPathTemplate()
		w.Header().Set("Route", template)
		next.ServeHTTP(w, req)
	})
}

package router

import (
	"reflect"
	"slices"
)

// Declarations are what a router says that it sends, beside the answers of its
// routes. They serve API documents, and are not enforced.
type Declarations struct {
	Pushes []Push
	Errors []string // codes
}

// Push describes the messages that are sent with [Named] under one path.
type Push struct {
	Path string
	Type reflect.Type // of the data, or nil if there is none
}

// DeclarePush says that the router sends Named(path, v), with v of the type of example.
func (r *Router) DeclarePush(path string, example any) {
	r.declare(Declarations{Pushes: []Push{{Path: path, Type: reflect.TypeOf(example)}}})
}

// DeclareErrors says that the router's handlers may answer with an [Error] of these codes.
func (r *Router) DeclareErrors(codes ...string) { r.declare(Declarations{Errors: codes}) }

// Declarations returns what was declared here, or in a router before it was mounted
// here, in order and without duplicates.
func (r *Router) Declarations() Declarations {
	r.mu.Lock()
	defer r.mu.Unlock()
	return Declarations{slices.Clone(r.declared.Pushes), slices.Clone(r.declared.Errors)}
}

func (r *Router) declare(more Declarations) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.declared.Pushes = appendNew(r.declared.Pushes, more.Pushes)
	r.declared.Errors = appendNew(r.declared.Errors, more.Errors)
}

func appendNew[T comparable](known, more []T) []T {
	for _, value := range more {
		if !slices.Contains(known, value) {
			known = append(known, value)
		}
	}
	return known
}

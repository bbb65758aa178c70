// Package apidoc holds what its generators, packages oas3, asyncapi and typescript, share.
//
// Schemas describe what encoding/json writes. A field is required unless it has omitempty
// or omitzero, and a required pointer, slice or map may be null. A TextMarshaler is a
// string, and a type with its own MarshalJSON accepts anything. A second type called User
// is named User_2.
package apidoc

import (
	"bytes"
	"fmt"
	"net/http"
	"time"
)

// Document is a generated document, and a handler that serves it.
type Document struct {
	JSON []byte
}

// ServeHTTP answers with the JSON.
func (d *Document) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(d.JSON))
}

// Severity says how much of a document a Diagnostic affects.
type Severity string

// The severities.
const (
	Info    Severity = "info"    // The generator made a choice.
	Warning Severity = "warning" // Something is missing from the document.
	Error   Severity = "error"   // A route, the document or its page is not served.
)

// Diagnostic is a remark about a document. The document is valid regardless.
type Diagnostic struct {
	Code     string // Stable: programs may compare it.
	Severity Severity
	Method   string // Empty for a message route, or when it concerns no route.
	Path     string
	Message  string // For people; may change.
}

func (d Diagnostic) String() string {
	route := d.Path
	if d.Method != "" {
		route = d.Method + " " + route
	}
	return fmt.Sprintf("%s %s: %s: %s", d.Severity, d.Code, route, d.Message)
}

// CodeUnsupportedType reports a Go type that JSON cannot hold. Its schema
// accepts anything.
const CodeUnsupportedType = "unsupported-type"

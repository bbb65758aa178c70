package asyncapi

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/routes"
)

// object is a JSON Schema, or the properties of one.
type object map[string]any

var (
	anyID   = object{"type": []string{"string", "number"}}
	anyText = object{"type": "string"}
)

func constant(text string) object { return object{"type": "string", "const": text} }

// envelope returns the schema of a message with the given fields and an optional id.
func envelope(required, optional object) object {
	properties := object{"id": anyID}
	maps.Copy(properties, required)
	maps.Copy(properties, optional)
	described := object{"type": "object", "properties": properties}
	if len(required) > 0 {
		described["required"] = slices.Sorted(maps.Keys(required))
	}
	return described
}

// withText returns the schema of an object that has one string.
func withText(key string) object {
	return object{"type": "object", "properties": object{key: anyText}, "required": []string{key}}
}

// control returns the fields of a message about a stream.
func control(event string) object { return object{"id": anyID, "event": constant(event)} }

// endEnvelope has nothing but an id, which tells it from an item and from an error.
func endEnvelope() object {
	described := envelope(object{"id": anyID}, nil)
	described["additionalProperties"] = false
	return described
}

// startEnvelope is the reply of Context.Follow.
func startEnvelope() object {
	return envelope(object{"room": anyText, "pos": anyText, "event": object{"type": "string", "enum": []string{"start", "missed"}}}, nil)
}

// errorEnvelope limits the code to a list only if the application has declared its own.
func errorEnvelope(declared []string) object {
	code := object{"type": "string", "examples": routes.ErrorCodes(nil)}
	if len(declared) > 0 {
		code = object{"type": "string", "enum": routes.ErrorCodes(declared)}
	}
	data := withText("error")
	data["properties"].(object)["fields"] = object{"type": "array", "items": object{"type": "object", "additionalProperties": anyText}}
	return envelope(object{"data": data}, object{"code": code})
}

var oneSegment = regexp.MustCompile(`^(\*|:\w+)$`)

// pathSchema describes the paths that reach a route. Beyond literal text and
// parameters of one segment, it only quotes the route's pattern.
func pathSchema(pattern string) object {
	const syntax = `:*+?()\`
	if !strings.ContainsAny(pattern, syntax) {
		return constant(pattern)
	}
	described := object{"type": "string", "description": "A path that matches " + pattern}
	expression := "^"
	for segment := range strings.FieldsFuncSeq(pattern, func(r rune) bool { return r == '/' }) {
		switch {
		case oneSegment.MatchString(segment):
			expression += "/[^/]+"
		case strings.ContainsAny(segment, syntax):
			return described
		default:
			expression += "/" + regexp.QuoteMeta(segment)
		}
	}
	described["pattern"] = expression + "/?$"
	return described
}

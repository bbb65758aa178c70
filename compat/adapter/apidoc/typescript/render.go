package typescript

import (
	"cmp"
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/invopop/jsonschema"

	"github.com/pollmux/pollmux/compat/adapter/apidoc"
	"github.com/pollmux/pollmux/compat/adapter/apidoc/internal/schema"
)

const (
	unknown     = "unknown"
	emptyObject = "{ [key: string]: never }"
	wideInteger = "Int64"
	noData      = "NoData"

	noDataDefinition = "export type NoData = undefined | null | " + emptyObject + ";"
	wideDefinition   = `/** JavaScript rounds an integer above 2^53. If this one can be, give its Go field the option ",string". */
export type Int64 = number;`
	longestTuple = 8
)

// parse returns the schema that accepts anything for one that it cannot read,
// as a JSONSchema method may give.
func parse(text json.RawMessage) *jsonschema.Schema {
	s := new(jsonschema.Schema)
	if json.Unmarshal(text, s) != nil {
		return new(jsonschema.Schema)
	}
	return s
}

// render returns the type of a schema. place names it in diagnostics.
func (g *generator) render(s *jsonschema.Schema, place string) string {
	var options []string
	switch {
	case s == nil:
		return unknown
	case s.Ref != "":
		return g.define(strings.TrimPrefix(s.Ref, "#/components/schemas/"))
	case s.Const != nil:
		return literal(s.Const)
	case len(s.Enum) > 0:
		for _, value := range s.Enum {
			options = append(options, literal(value))
		}
		return union(options)
	case s.Type == "":
		for _, option := range slices.Concat(s.AnyOf, s.OneOf) {
			options = append(options, g.render(option, place))
		}
		return union(options)
	case s.Type == "integer" && s.Format == schema.WideFormat:
		g.report(apidoc.Warning, CodeWideInteger, place+` is rounded by JavaScript above 2^53; send it as a string, as the option ",string" does`)
		g.definitions[wideInteger] = wideDefinition
		return wideInteger
	}
	switch s.Type {
	case "integer":
		return "number"
	case "number", "string", "boolean", "null":
		return s.Type
	case "array":
		return g.array(s, place)
	case "object":
		return g.object(s, place)
	}
	return unknown
}

func (g *generator) array(s *jsonschema.Schema, place string) string {
	item := g.render(s.Items, place)
	switch {
	case s.MinItems != nil && s.MaxItems != nil && *s.MinItems == *s.MaxItems && *s.MaxItems <= longestTuple:
		return "[" + strings.Join(slices.Repeat([]string{item}, int(*s.MaxItems)), ", ") + "]"
	case strings.Contains(item, " | "):
		return "(" + item + ")[]"
	}
	return item + "[]"
}

func (g *generator) object(s *jsonschema.Schema, place string) string {
	switch {
	case s.Properties == nil:
		return "{ [key: string]: " + g.render(s.AdditionalProperties, place) + " }"
	case s.Properties.Len() == 0:
		return emptyObject
	}
	var members []string
	for _, member := range g.members(s, place) {
		members = append(members, member.text)
	}
	return "{ " + strings.Join(members, "; ") + " }"
}

type member struct{ comment, text string }

var identifier = regexp.MustCompile(`^[A-Za-z_$][\w$]*$`)

func (g *generator) members(s *jsonschema.Schema, place string) (members []member) {
	for name, property := range s.Properties.FromOldest() {
		key := name
		if !identifier.MatchString(name) {
			key = literal(name)
		}
		if !slices.Contains(s.Required, name) {
			key += "?"
		}
		members = append(members, member{remark(property), key + ": " + g.render(property, place+"."+name)})
	}
	return members
}

// remark says what a type alone does not.
func remark(s *jsonschema.Schema) string {
	description := s.Description
	if len(s.AnyOf) > 0 {
		s = s.AnyOf[0] // the others are null
	}
	text := cmp.Or(description, s.ContentEncoding)
	if text == "" && s.Type == "string" {
		text = s.Format
	}
	return strings.Join(strings.Fields(strings.ReplaceAll(text, "*/", `*\/`)), " ")
}

// define adds the definition of a named schema, and returns its name.
func (g *generator) define(component string) string {
	if name, known := g.names[component]; known {
		return name
	}
	text, found := g.schemas.Components[component]
	if !found {
		return unknown
	}
	// With a capital, a name is no keyword.
	name := strings.ToUpper(component[:1]) + component[1:]
	for g.definitions[name] != "" || slices.Contains([]string{"Api", "ErrorCode", noData, wideInteger}, name) {
		name += "_"
	}
	g.names[component], g.definitions[name] = name, unknown // before its members, which may refer to it

	if s := parse(text); s.Type == "object" && s.Properties.Len() > 0 {
		var lines []string
		for _, member := range g.members(s, component) {
			if member.comment != "" {
				lines = append(lines, "/** "+member.comment+" */")
			}
			lines = append(lines, member.text+";")
		}
		g.definitions[name] = fmt.Sprintf("export interface %s %s", name, block("{", lines, "}"))
	} else {
		g.definitions[name] = fmt.Sprintf("export type %s = %s;", name, g.render(s, component))
	}
	return name
}

func union(options []string) string {
	if len(options) == 0 || slices.Contains(options, unknown) {
		return unknown
	}
	return strings.Join(slices.Compact(options), " | ")
}

// literal takes a string, or a value that was read from JSON.
func literal(value any) string {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if encoder.Encode(value) != nil {
		return unknown
	}
	return strings.TrimSpace(text.String())
}

func block(open string, lines []string, end string) string {
	if len(lines) == 0 {
		return open + end
	}
	return open + indent("\n"+strings.Join(lines, "\n")) + "\n" + end
}

func indent(text string) string { return strings.ReplaceAll(text, "\n", "\n  ") }

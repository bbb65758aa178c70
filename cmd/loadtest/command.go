package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"regexp"
	"strings"

	"github.com/pollmux/pollmux/internal/tools/load"
)

// hidden stands in a report for what may be a credential.
const hidden = "…"

var (
	urlSecrets = regexp.MustCompile(`[?#].*|[^/?]*@`)
	plainWord  = regexp.MustCompile(`^[\w@%+=:,./-]+$`)
)

func withoutCredentials(url string) string { return urlSecrets.ReplaceAllString(url, "") }

// commandLine writes out arguments that flags has parsed, for others to read.
func commandLine(flags *flag.FlagSet, args []string) string {
	words := []string{"loadtest"}
	for ; len(args) > 0 && args[0] != "--"; args = args[1:] {
		name, value, joined := strings.Cut(strings.TrimLeft(args[0], "-"), "=")
		if _, isSwitch := flags.Lookup(name).Value.(interface{ IsBoolFlag() bool }); isSwitch {
			words = append(words, args[0])
			continue
		}
		if !joined {
			args, value = args[1:], args[1]
		}
		if value = shownValue(name, value); !plainWord.MatchString(value) {
			value = "'" + strings.ReplaceAll(value, "'", `'\''`) + "'"
		}
		words = append(words, "-"+name, value)
	}
	return strings.Join(words, " ")
}

// shownValue keeps only the name of a header, and the path or the file of a message.
func shownValue(flagName, value string) string {
	switch flagName {
	case "url", "also":
		return withoutCredentials(value)
	case "header":
		name, _, _ := strings.Cut(value, ":")
		return name + ": " + hidden
	case "message", "setup", "setup-oneway":
		var envelope struct{ Path string }
		if json.Unmarshal(load.Numbered([]byte(value), 1), &envelope) == nil && envelope.Path != "" {
			return fmt.Sprintf(`{"path":%q,%s}`, envelope.Path, hidden)
		}
		if namesFile(value) {
			return value
		}
		return hidden
	}
	return value
}

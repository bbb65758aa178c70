package nats

import (
	"net/url"
	"slices"
	"strings"
	"unicode"
)

// subjects is a prefix that ends in a dot. It maps each room to one token
// under it, in a way that nodes of all releases must agree on.
type subjects string

// emptyRoom stands for the room "", since a token cannot be empty.
const emptyRoom = "%"

// of returns the subject of a room. Every byte but an ASCII letter, a digit,
// '-' and '_' is written as %XX.
func (prefix subjects) of(room string) string {
	if room == "" {
		return string(prefix) + emptyRoom
	}
	const hex = "0123456789ABCDEF"
	subject := append(make([]byte, 0, 128), prefix...)
	for _, b := range []byte(room) {
		if 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9' || b == '-' || b == '_' {
			subject = append(subject, b)
		} else {
			subject = append(subject, '%', hex[b>>4], hex[b&15])
		}
	}
	return string(subject)
}

// room undoes of.
func (prefix subjects) room(subject string) (room string, ok bool) {
	token, ok := strings.CutPrefix(subject, string(prefix))
	if !ok || token == emptyRoom {
		return "", ok
	}
	room, err := url.PathUnescape(token)
	return room, err == nil
}

// log returns the prefix under which the rooms' logs are stored.
func (prefix subjects) log() subjects { return prefix[:len(prefix)-1] + "-log." }

// stream returns the name of the stream that holds the logs.
func (prefix subjects) stream() string {
	return subjects("").of(strings.TrimSuffix(string(prefix.log()), "."))
}

func isLiteralSubject(subject string) bool {
	special := func(r rune) bool { return r == '*' || r == '>' || unicode.IsSpace(r) || unicode.IsControl(r) }
	return !strings.ContainsFunc(subject, special) && !slices.Contains(strings.Split(subject, "."), "")
}

package json

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"unicode/utf8"
)

// maxDepth is how many arrays and objects may be open at once, as in encoding/json.
const maxDepth = 10_000

// failed is the index that a scanner's method returns once it has set err.
const failed = -1

// A scanner checks JSON without decoding it. Each method takes the index where
// something starts and returns the index just past it, or failed.
type scanner struct {
	text []byte
	err  error
}

// fail records that the byte at i is not the one wanted.
func (s *scanner) fail(i int, wanted string) int {
	if i >= len(s.text) {
		s.err = fmt.Errorf("truncated after %d bytes, expected %s", len(s.text), wanted)
		return failed
	}
	found := fmt.Sprintf("byte %#02x", s.text[i])
	if r, _ := utf8.DecodeRune(s.text[i:]); r != utf8.RuneError {
		found = fmt.Sprintf("%q", r)
	}
	s.err = fmt.Errorf("unexpected %s at offset %d, expected %s", found, i, wanted)
	return failed
}

// at returns the byte at i, or 0, which no rule accepts, past the end.
func (s *scanner) at(i int) byte {
	if uint(i) < uint(len(s.text)) {
		return s.text[i]
	}
	return 0
}

// token skips white space and returns the next byte, as at does, and its index.
func (s *scanner) token(i int) (byte, int) {
	for ; uint(i) < uint(len(s.text)); i++ {
		if c := s.text[i]; c > ' ' || c != ' ' && c != '\n' && c != '\t' && c != '\r' {
			return c, i
		}
	}
	return 0, i
}

// value scans any value that lies inside depth arrays and objects.
func (s *scanner) value(i, depth int) int {
	switch c := s.at(i); c {
	case '"':
		return s.stringRest(i + 1)
	case '{', '[':
		if depth >= maxDepth {
			s.err = fmt.Errorf("nested too deeply: the depth limit is %d", maxDepth)
			return failed
		}
		if c == '{' {
			return s.object(i, depth+1)
		}
		return s.array(i, depth+1)
	case 't':
		return s.literal(i, "true")
	case 'f':
		return s.literal(i, "false")
	case 'n':
		return s.literal(i, "null")
	default:
		if !startsNumber(c) {
			return s.fail(i, "a value")
		}
		return s.number(i)
	}
}

func (s *scanner) object(i, depth int) int {
	c, i := s.token(i + 1)
	if c == '}' {
		return i + 1
	}
	for {
		if c != '"' {
			return s.fail(i, "a key in double quotes")
		}
		if i = s.stringRest(i + 1); i == failed {
			return failed
		}
		if c, i = s.token(i); c != ':' {
			return s.fail(i, "':'")
		}
		if c, i = s.token(i + 1); c == '"' {
			i = s.stringRest(i + 1) // the commonest value, without a call between
		} else {
			i = s.value(i, depth)
		}
		if i == failed {
			return failed
		}
		if c, i = s.token(i); c != ',' {
			return s.closing(i, '}')
		}
		c, i = s.token(i + 1)
	}
}

func (s *scanner) array(i, depth int) int {
	c, i := s.token(i + 1)
	if c == ']' {
		return i + 1
	}
	for {
		if i = s.value(i, depth); i == failed {
			return failed
		}
		if c, i = s.token(i); c != ',' {
			return s.closing(i, ']')
		}
		_, i = s.token(i + 1)
	}
}

func (s *scanner) closing(i int, bracket byte) int {
	if s.at(i) != bracket {
		return s.fail(i, "',' or '"+string(bracket)+"'")
	}
	return i + 1
}

func (s *scanner) literal(i int, word string) int {
	for n := range len(word) {
		if s.at(i+n) != word[n] {
			return s.fail(i+n, word)
		}
	}
	return i + len(word)
}

func isDigit(c byte) bool      { return c-'0' < 10 }
func startsNumber(c byte) bool { return isDigit(c) || c == '-' }

func (s *scanner) number(i int) int {
	if s.at(i) == '-' {
		i++
	}
	if s.at(i) == '0' {
		i++
	} else {
		i = s.digits(i)
	}
	if s.at(i) == '.' {
		i = s.digits(i + 1)
	}
	if s.at(i)|0x20 == 'e' {
		if sign := s.at(i + 1); sign == '+' || sign == '-' {
			i++
		}
		i = s.digits(i + 1)
	}
	return i
}

func (s *scanner) digits(i int) int {
	if !isDigit(s.at(i)) {
		return s.fail(i, "a digit")
	}
	for i++; isDigit(s.at(i)); i++ {
	}
	return i
}

// stringRest scans from inside a string to past its closing quote.
func (s *scanner) stringRest(i int) int {
	text := s.text
	for {
		for i+8 <= len(text) {
			if found := stops(binary.LittleEndian.Uint64(text[i : i+8])); found != 0 {
				i += bits.TrailingZeros64(found) / 8
				break
			}
			i += 8
		}
		switch c := s.at(i); {
		case c == '"':
			return i + 1
		case c == '\\':
			if i = s.escape(i + 1); i == failed {
				return failed
			}
		case c < ' ':
			return s.fail(i, "the rest of a string, with control characters escaped")
		default:
			i++
		}
	}
}

// escape scans what follows a backslash.
func (s *scanner) escape(i int) int {
	switch s.at(i) {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return i + 1
	case 'u':
		for n := i + 1; n <= i+4; n++ {
			if c := s.at(n); !isDigit(c) && (c|0x20)-'a' >= 6 {
				return s.fail(n, "a hexadecimal digit")
			}
		}
		return i + 5
	}
	return s.fail(i, "an escape after the backslash")
}

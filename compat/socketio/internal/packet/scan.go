package packet

import "bytes"

// This file finds its way in JSON that is known to be valid. With any other text it ends too.

// Cut returns the first element of an array, or nil. Given rest, it returns the next.
func Cut(array []byte) (element, rest []byte) {
	if len(array) == 0 || array[0] == ']' {
		return nil, nil
	}
	depth := 0
	for i := 1; i < len(array); i++ {
		switch c := array[i]; {
		case c == '"':
			i = closingQuote(array, i)
		case depth == 0 && (c == ',' || c == ']'):
			if element = bytes.TrimSpace(array[1:i]); len(element) == 0 {
				return nil, nil
			}
			return element, array[i:]
		case c == '[', c == '{':
			depth++
		case c == ']', c == '}':
			depth--
		}
	}
	return nil, nil
}

// closingQuote returns where the string that opens at start ends, or len(text).
func closingQuote(text []byte, start int) int {
	for i := start; ; {
		distance := bytes.IndexByte(text[i+1:], '"')
		if distance < 0 {
			return len(text)
		}
		i += 1 + distance
		escapes := 0
		for text[i-1-escapes] == '\\' {
			escapes++
		}
		if escapes%2 == 0 {
			return i
		}
	}
}

// nesting returns how many arrays and objects are open at once, at most.
func nesting(text []byte) (deepest int) {
	for i, depth := 0, 0; i < len(text); i++ {
		switch text[i] {
		case '"':
			i = closingQuote(text, i)
		case '[', '{':
			depth++
			deepest = max(deepest, depth)
		case ']', '}':
			depth--
		}
	}
	return deepest
}

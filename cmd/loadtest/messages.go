package main

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"
	"unicode/utf16"

	"github.com/pollmux/pollmux/internal/tools/load"
)

const maxFileSize = 64 << 20

// opensLikeJSON also matches behind comments, a Markdown fence or the quotes that
// Windows's shell passes on, and when the first brace has been lost.
var opensLikeJSON = regexp.MustCompile(`^\s*(((//|#|\x60{3}).*\n|/\*(?s:.*?)\*/)\s*)*(['"]?(\{|\[\s*["{])|"\w+"\s*:)`)

// namesFile reports whether a flag's value is @ and a file's name. A text such
// as @bob, which looks like no file and names none, is not.
func namesFile(value string) bool {
	name, marked := strings.CutPrefix(value, "@")
	if !marked || strings.ContainsAny(name, `./\`) && !strings.Contains(name, " ") {
		return marked
	}
	_, err := os.Stat(name)
	return err == nil
}

// readMessages returns the text of a flag, or the messages in the file that it names.
func readMessages(value string) ([][]byte, error) {
	if !namesFile(value) {
		return [][]byte{[]byte(value)}, nil
	}
	file, err := os.Open(value[1:])
	if err != nil {
		return nil, err
	}
	defer file.Close()
	content, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	switch {
	case err != nil:
		return nil, err
	case len(content) > maxFileSize:
		return nil, fmt.Errorf("the file is over the limit of %d MiB", maxFileSize>>20)
	case len(content) == 0:
		return nil, errors.New("the file is empty")
	}
	if text := asUTF8(content); opensLikeJSON.Match(withDigits(text)) {
		var messages [][]byte
		for _, value := range splitJSON(text) {
			messages = append(messages, envelopesIn(value)...)
		}
		return messages, nil
	}
	return [][]byte{content}, nil
}

// asUTF8 undoes what Windows's editors and shell do to a text file.
func asUTF8(content []byte) []byte {
	rest, isUTF16 := bytes.CutPrefix(content, []byte("\xff\xfe"))
	if !isUTF16 {
		return bytes.TrimPrefix(content, []byte("\xef\xbb\xbf"))
	}
	units := make([]uint16, len(rest)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(rest[2*i:])
	}
	return []byte(string(utf16.Decode(units)))
}

// withDigits puts a number of the same length in place of each placeholder, so
// that offsets stay as they were.
func withDigits(text []byte) []byte {
	return bytes.ReplaceAll(text, []byte(load.Placeholder), bytes.Repeat([]byte("1"), len(load.Placeholder)))
}

// splitJSON returns each JSON value in text. From the first mistake on, the rest is one message.
func splitJSON(text []byte) (messages [][]byte) {
	text = bytes.TrimSpace(text)
	values := json.NewDecoder(bytes.NewReader(withDigits(text)))
	for start := 0; start < len(text); {
		end := len(text)
		if values.Decode(new(json.RawMessage)) == nil {
			end = int(values.InputOffset())
		}
		messages, start = append(messages, bytes.TrimSpace(text[start:end])), end
	}
	return messages
}

// envelopesIn returns the elements of an array of envelopes, and any other value as it is.
func envelopesIn(value []byte) (envelopes [][]byte) {
	elements := json.NewDecoder(bytes.NewReader(withDigits(value)))
	if opening, _ := elements.Token(); opening != json.Delim('[') || !json.Valid(withDigits(value)) || !elements.More() {
		return [][]byte{value}
	}
	for elements.More() {
		var envelope struct{ Path json.RawMessage }
		start := elements.InputOffset()
		if elements.Decode(&envelope) != nil || envelope.Path == nil {
			return [][]byte{value}
		}
		envelopes = append(envelopes, bytes.TrimLeft(value[start:elements.InputOffset()], ", \t\r\n"))
	}
	return envelopes
}

// nearlyJSON says what is wrong with a message that opens like JSON, as the rest of a sentence.
func nearlyJSON(message []byte) error {
	message = withDigits(message)
	if !opensLikeJSON.Match(message) {
		return nil
	}
	var (
		envelope struct{ Path *string }
		syntax   *json.SyntaxError
		mistyped *json.UnmarshalTypeError
	)
	switch err := json.Unmarshal(message, &envelope); {
	case errors.As(err, &syntax):
		return fmt.Errorf("is not valid JSON at byte %d: %w (check the shell's quoting, or use @file)", syntax.Offset, err)
	case errors.As(err, &mistyped) && mistyped.Field != "", envelope.Path != nil && *envelope.Path == "":
		return errors.New(`has a path that is not a string like "/items/7"`)
	}
	return nil
}

package packet

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"strconv"
)

var errBadPlaceholder = errors.New("the num of a placeholder must be below the count of attachments, and used once")

// AppendPlaceholder adds what stands for the attachment with an index.
func AppendPlaceholder(dst []byte, index int) []byte {
	return append(strconv.AppendInt(append(dst, `{"_placeholder":true,"num":`...), int64(index), 10), '}')
}

// AppendFilled adds a packet's data, with a string in place of each placeholder: prefix, which
// is JSON's text, and then the attachment in base64.
func AppendFilled(dst, data []byte, attachments [][]byte, prefix string) ([]byte, error) {
	var used [MaxAttachments]bool // or one attachment could fill any amount of memory
	copied, start := 0, -1        // start is that of an object with nothing nested in it so far
	for i := 0; i < len(data); i++ {
		switch c := data[i]; {
		case c == '"':
			i = closingQuote(data, i)
		case c == '{':
			start = i
		case c == '}' && start >= 0:
			num, isPlaceholder := placeholder(data[start : i+1])
			if isPlaceholder {
				if num < 0 || num >= len(attachments) || used[num] {
					return nil, errBadPlaceholder
				}
				dst = append(append(append(dst, data[copied:start]...), '"'), prefix...)
				dst = append(base64.StdEncoding.AppendEncode(dst, attachments[num]), '"')
				used[num], copied = true, i+1
			}
			start = -1
		}
	}
	return append(dst, data[copied:]...), nil
}

// placeholder returns a negative num if that is no integer.
func placeholder(object []byte) (num int, ok bool) {
	var members map[string]json.RawMessage
	if !bytes.Contains(object, []byte(`"_placeholder"`)) || json.Unmarshal(object, &members) != nil || string(members["_placeholder"]) != "true" {
		return 0, false
	}
	num, err := strconv.Atoi(string(members["num"]))
	if err != nil {
		return -1, true
	}
	return num, true
}

package rooms

import (
	"errors"
	"fmt"

	"github.com/pollmux/pollmux/internal/protocol"
)

// MaxKeyLength is the length of the longest key of a Keyed, in bytes.
const MaxKeyLength = 256

var (
	errLongKey        = fmt.Errorf("pollmux: a key is longer than %d bytes", MaxKeyLength)
	errKeyedElsewhere = errors.New("pollmux: a Keyed value is only for Publish, as the whole value")
)

// Keyed is a value that a kept room takes once for each Key. An empty Key is none.
type Keyed struct {
	Key   string
	Value any
}

// MarshalJSON keeps a key from being sent as data.
func (Keyed) MarshalJSON() ([]byte, error) { return nil, errKeyedElsewhere }

// MarshalMsgpack does the same.
func (Keyed) MarshalMsgpack() ([]byte, error) { return nil, errKeyedElsewhere }

// cutKey returns v without its keys, and the outermost of them that is not empty.
func cutKey(v any) (rest any, key string, found bool) {
	switch wrapper := v.(type) {
	case Keyed:
		if rest, key, _ = cutKey(wrapper.Value); wrapper.Key != "" {
			key = wrapper.Key
		}
		return rest, key, true
	case protocol.Named:
		if wrapper.Value, key, found = cutKey(wrapper.Value); found {
			return wrapper, key, true
		}
	}
	return v, "", false
}

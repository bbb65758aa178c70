package msgpack

import (
	"bytes"
	"math"
	"strconv"

	"github.com/vmihailenco/msgpack/v5"

	"github.com/pollmux/pollmux/codecs"
)

// numberText returns the decimal text of the value that starts with the byte first,
// or nil unless it is a finite number. A float's text has a point or an exponent,
// so that encodeID sends it back as a float.
func numberText(first byte, value head) []byte {
	bits := bigEndian(value.body)
	switch {
	case value.kind == uintKind:
		return strconv.AppendUint(nil, bits, 10)
	case value.kind == intKind && len(value.body) == 0:
		return strconv.AppendInt(nil, int64(int8(first)), 10)
	case value.kind == intKind:
		unused := 64 - 8*len(value.body)
		return strconv.AppendInt(nil, int64(bits)<<unused>>unused, 10)
	case value.kind != floatKind:
		return nil
	}
	number := math.Float64frombits(bits)
	if len(value.body) == 4 {
		number = float64(math.Float32frombits(uint32(bits)))
	}
	if math.IsNaN(number) || math.IsInf(number, 0) {
		return nil
	}
	text := strconv.AppendFloat(nil, number, 'g', -1, 64)
	if !bytes.ContainsAny(text, ".e") {
		text = append(text, ".0"...)
	}
	return text
}

func encodeID(e *msgpack.Encoder, id codecs.ID) error {
	if !id.Numeric {
		return e.EncodeString(id.Text)
	}
	return encodeNumber(e, id.Text)
}

// encodeNumber writes decimal text as an integer if it is one, and else as a float.
func encodeNumber(e *msgpack.Encoder, text string) error {
	if n, err := strconv.ParseInt(text, 10, 64); err == nil {
		return e.EncodeInt(n)
	}
	if n, err := strconv.ParseUint(text, 10, 64); err == nil {
		return e.EncodeUint(n)
	}
	number, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return err
	}
	return e.EncodeFloat64(number)
}

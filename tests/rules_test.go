package tests

// The conformance table, by section of RFC 6455 and RFC 7692.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pollmux/pollmux/internal/tools/wstest"
)

func framingRules() (rules []rule) {
	for _, size := range []int{0, 1, 125, 126, 127, 128, 65535, 65536} {
		rules = append(rules, echoed(fmt.Sprintf("6455 5.2 length %d", size), text(filler(size)), binary(strings.Repeat("\xfe", size))))
	}
	for _, op := range []byte{3, 4, 5, 6, 7, 11, 12, 13, 14, 15} {
		rules = append(rules, refusedFrames(fmt.Sprintf("6455 5.2 reserved opcode %d", op), 1002, piece(fin|op, "x")))
	}
	for bits := byte(rsv3); bits <= rsv1|rsv2|rsv3; bits += rsv3 {
		rules = append(rules, refusedFrames(fmt.Sprintf("6455 5.2 reserved bits %03b", bits>>4), 1002, piece(fin|bits|opText, "x")))
	}
	const key = "\x00\x00\x00\x00"
	return append(rules,
		echoed("6455 5.2 many frames in one write", numbered(300)...),
		refusedFrames("6455 5.2 reserved bit on a ping", 1002, piece(ping("").First|rsv2, "")),
		refusedFrames("6455 5.2 reserved bit on a close", 1002, piece(fin|rsv3|wstest.OpClose, "")),
		refused("6455 5.2 125 in 16 bits", 1002, []byte("\x82\xfe\x00\x7d"+key)),
		refused("6455 5.2 65535 in 64 bits", 1002, []byte("\x82\xff\x00\x00\x00\x00\x00\x00\xff\xff"+key)),
		refused("6455 5.2 top bit of the length", 1002, wstest.Header(fin|opBinary, 1<<63)),
		refused("6455 5.1 no mask", 1002, []byte("\x81\x02")),
		refused("6455 5.1 no mask on a ping", 1002, []byte("\x89\x00")),
		rule{name: "6455 5.3 a mask of zeros", send: []byte("\x81\x82" + key + "hi"), want: []frame{text("hi")}},
		rule{name: "6455 5.7 masked example", send: []byte("\x81\x85\x37\xfa\x21\x3d\x7f\x9f\x4d\x51\x58"), want: []frame{text("Hello")}},
	)
}

func fragmentRules() []rule {
	return []rule{
		answered("6455 5.4 text", []frame{piece(opText, "a"), piece(0, "b"), piece(fin, "c")}, text("abc")),
		answered("6455 5.4 binary", []frame{piece(opBinary, "\xff"), piece(fin, "\xfe")}, binary("\xff\xfe")),
		answered("6455 5.4 all empty", []frame{piece(opText, ""), piece(0, ""), piece(fin, "")}, text("")),
		answered("6455 5.4 empty ends", []frame{piece(opText, ""), piece(0, "b"), piece(fin, "")}, text("b")),
		answered("6455 5.4 two messages", []frame{piece(opText, "a"), piece(fin, "b"), piece(opBinary, "c"), piece(fin, "d")}, text("ab"), binary("cd")),
		answered("6455 5.4 control frames between", []frame{piece(opText, "a"), ping("1"), piece(0, "b"), pong("x"), ping("2"), piece(fin, "c")},
			pong("1"), pong("2"), text("abc")),
		answered("6455 5.4 one-byte fragments", slices.Concat([]frame{piece(opText, "")}, repeated(piece(0, "*"), 5000), []frame{piece(fin, "")}), text(filler(5000))),
		refusedFrames("6455 5.4 close between", 1001, piece(opText, "a"), closing(1001, "")),
		refusedFrames("6455 5.4 final continuation of nothing", 1002, piece(fin, "a")),
		refusedFrames("6455 5.4 continuation of nothing", 1002, piece(0, "a")),
		refusedFrames("6455 5.4 whole message inside another", 1002, piece(opText, "a"), text("b")),
		refusedFrames("6455 5.4 fragment inside another message", 1002, piece(opText, ""), piece(opBinary, "b")),
	}
}

func controlRules() []rule {
	return []rule{
		answered("6455 5.5.2 ping", []frame{ping(""), ping("\x00\xff"), ping(filler(125))}, pong(""), pong("\x00\xff"), pong(filler(125))),
		answered("6455 5.5.2 pings between messages", []frame{text("a"), ping("1"), text("b")}, text("a"), pong("1"), text("b")),
		answered("6455 5.5.3 unsolicited pong", []frame{pong(""), pong("\xff"), text("a")}, text("a")),
		refused("6455 5.5 ping of 126 bytes", 1002, wstest.Header(ping("").First, 126)),
		refused("6455 5.5 pong of 126 bytes", 1002, wstest.Header(pong("").First, 126)),
		refused("6455 5.5 close of 126 bytes", 1002, wstest.Header(fin|wstest.OpClose, 126)),
		refusedFrames("6455 5.5 fragmented ping", 1002, piece(wstest.OpPing, "a")),
		refusedFrames("6455 5.5 fragmented pong", 1002, piece(wstest.OpPong, "a")),
		refusedFrames("6455 5.5 fragmented close", 1002, piece(wstest.OpClose, "\x03\xe8")),
	}
}

func closeRules() (rules []rule) {
	for _, code := range []int{1000, 1001, 1002, 1003, 1007, 1008, 1009, 1010, 1011, 1012, 1013, 1014, 3000, 3999, 4000, 4999} {
		rules = append(rules, refusedFrames(fmt.Sprintf("6455 7.4 code %d is echoed", code), code, closing(code, "")))
	}
	for _, code := range []int{0, 999, 1004, 1005, 1006, 1015, 1016, 1100, 2000, 2999, 5000, 65535} {
		rules = append(rules, refusedFrames(fmt.Sprintf("6455 7.4 code %d is invalid", code), 1002, closing(code, "")))
	}
	return append(rules,
		refusedFrames("6455 5.5.1 no body", 1005, piece(fin|wstest.OpClose, "")),
		refusedFrames("6455 5.5.1 half a code", 1002, piece(fin|wstest.OpClose, "\x03")),
		refusedFrames("6455 5.5.1 longest reason", 1000, closing(1000, filler(123))),
		refusedFrames("6455 5.5.1 reason that is not UTF-8", 1007, closing(1000, "\xed\xa0\x80")),
		refusedFrames("6455 1.4 nothing counts after a close", 1000, closing(1000, ""), text("a"), ping("b"), closing(4000, "")),
		refusedFrames("6455 7.1.7 nothing counts after a fault", 1002, piece(fin, ""), text("a"), ping("b"), closing(4000, "")),
	)
}

func textRules() (rules []rule) {
	const valid = "\x00\x7f\u0080\u07ff\u0800\ud7ff\ue000\ufffd\uffff\U00010000\U0010ffffκόσμε"
	bytewise := []frame{piece(opText, "")}
	for i := range len(valid) {
		bytewise = append(bytewise, piece(0, valid[i:i+1]))
	}
	rules = []rule{
		echoed("6455 8.1 edges of the valid ranges", text(valid)),
		answered("6455 8.1 characters across fragments", append(bytewise, piece(fin, "")), text(valid)),
		answered("6455 8.1 a ping inside a character", []frame{piece(opText, "\xe2\x82"), ping("\xff"), piece(fin, "\xac")}, pong("\xff"), text("€")),
		refusedFrames("6455 8.1 ends inside a character", 1007, text("a\xe2\x82")),
		refusedFrames("6455 8.1 ends inside a character, in fragments", 1007, piece(opText, "\xf0\x9f"), piece(0, "\x98"), piece(fin, "")),
	}
	// Each ends with the first byte that no valid text could have there.
	for _, bad := range []string{
		"\x80", "\xc0", "\xc1", "\xf5", "\xff", "\xc2a", "\xc2\xc2", "é\xa9", "\xe0\x9f", "\xed\xa0",
		"\xe2\x82a", "\xf0\x8f", "\xf4\x90", "\xf0\x9f\x98a", "😀\x80",
	} {
		unfinished := wstest.Bytes(text("ok" + bad + "never sent"))
		last := len(bad) - 1
		rules = append(rules,
			refused(fmt.Sprintf("6455 8.1 fails at the last byte of %x", bad), 1007, unfinished[:len(unfinished)-len("never sent")]),
			refusedFrames(fmt.Sprintf("6455 8.1 fails at the last fragment of %x", bad), 1007, piece(opText, bad[:last]), piece(0, bad[last:])))
	}
	return rules
}

func limitRules() []rule {
	half := filler(conformanceLimit / 2)
	return []rule{
		echoed("6455 10.4 at the limit", text(half+half)),
		answered("6455 10.4 at the limit in fragments", []frame{piece(opText, half), ping("free"), piece(0, half), piece(fin, "")}, pong("free"), text(half+half)),
		refused("6455 10.4 a header past the limit", 1009, wstest.Header(fin|opText, conformanceLimit+1)),
		refused("6455 10.4 a length that wraps in 32 bits", 1009, wstest.Header(fin|opText, 1<<32+1)),
		refused("6455 10.4 the largest length", 1009, wstest.Header(fin|opText, 1<<63-1)),
		refused("6455 10.4 fragments past the limit", 1009, append(wstest.Bytes(piece(opText, half), piece(0, half)), wstest.Header(0, 1)...)),
		refused("6455 10.4 fragments whose sum wraps", 1009, append(wstest.Bytes(piece(opText, "ab")), wstest.Header(0, 1<<63-1)...)),
	}
}

func deflateRules() []rule {
	const hello, packed = "\xf2\x48\xcd\xc9\xc9\x07\x00", fin | rsv1 | opText
	full := filler(conformanceLimit)
	rules := []rule{
		answered("7692 7.2.3.1 one block, twice", repeated(piece(packed, hello), 2), text("Hello"), text("Hello")),
		answered("7692 7.2.3.1 in fragments", []frame{piece(rsv1|opText, hello[:3]), ping(""), piece(fin, hello[3:])}, pong(""), text("Hello")),
		answered("7692 7.2.3.3 stored block", []frame{piece(packed, "\x00\x05\x00\xfa\xffHello\x00")}, text("Hello")),
		answered("7692 7.2.3.4 final block", []frame{piece(packed, "\xf3\x48\xcd\xc9\xc9\x07\x00\x00")}, text("Hello")),
		answered("7692 7.2.3.4 blocks after a final one", []frame{piece(packed, "\xf3\x48\xcd\xc9\xc9\x07\x00"+hello)}, text("HelloHello")),
		answered("7692 7.2.3.5 two blocks", []frame{piece(packed, "\xf2\x48\x05\x00\x00\x00\xff\xff\xca\xc9\xc9\x07\x00")}, text("Hello")),
		answered("7692 7.2.3.6 empty last fragment", []frame{piece(rsv1|opText, hello+"\x00\x00\xff\xff"), piece(fin, "\x00")}, text("Hello")),
		answered("7692 7.2.3.6 empty message", []frame{piece(packed, "\x00")}, text("")),
		answered("7692 6 plain between compressed", []frame{piece(packed, hello), text(filler(2000)), piece(packed, hello)}, text("Hello"), text(filler(2000)), text("Hello")),
		answered("7692 6.1 binary", []frame{wstest.Compressed(opBinary, "\xff\x00")}, binary("\xff\x00")),
		answered("7692 8 inflates to the limit", []frame{wstest.Compressed(opText, full)}, text(full)),
		refusedFrames("7692 8 inflates past the limit", 1009, wstest.Compressed(opText, full+"*")),
		refused("7692 8 a header far past the limit", 1009, wstest.Header(packed, 2*conformanceLimit)),
		refusedFrames("7692 6.1 RSV1 on a continuation", 1002, piece(rsv1|opText, hello[:3]), piece(fin|rsv1, hello[3:])),
		refusedFrames("7692 6.1 RSV1 on a ping", 1002, piece(ping("").First|rsv1, "")),
		refusedFrames("7692 6 RSV2 stays reserved", 1002, piece(packed|rsv2, hello)),
		refusedFrames("7692 6 RSV3 stays reserved", 1002, piece(fin|rsv3|opText, "a")),
		refusedFrames("7692 6.1 inflates to bad text", 1007, wstest.Compressed(opText, "a\xff")),
		refusedFrames("7692 7.2.2 not deflate data", 1007, piece(fin|rsv1|opBinary, "\x07\xff\xff")),
		refusedFrames("7692 7.2.2 truncated block", 1007, piece(fin|rsv1|opBinary, "\x00\x50\x00\xaf\xffHello")),
		// A shared inflater must not show one message's window to the next.
		{name: "7692 7.1.1.2 refers to an earlier message", send: wstest.Bytes(piece(packed, hello), piece(packed, "\xf2\x00\x11\x00\x00")), want: []frame{text("Hello")}, code: 1007},
	}
	for i := range rules {
		rules[i].deflate = true
	}
	return rules
}

package broker_test

import (
	"math"
	"strings"
	"testing"

	"github.com/pollmux/pollmux/broker"
)

const (
	header     = "PMX\x01somenode"
	markHeader = "PMX\x01\x00\x00\x00\x00\x00\x00\x00\x00"
)

func TestEntryHasItsDocumentedForm(t *testing.T) {
	const most = "18446744073709551615"
	largest := broker.Position{Seq: math.MaxUint64, Tag: math.MaxUint64}
	long := header + "\x80\xc8\x01" + strings.Repeat(" ", 200)
	for _, tc := range []struct {
		packet       string
		at, previous broker.Position
		want         string
	}{
		{header + "\x80\x02hi", broker.Position{Seq: 8, Tag: 5512}, broker.Position{Seq: 7}, header + "\x80\x02hi\x20\x0a8-5512 7-0"},
		{"", broker.Position{Seq: 1, Tag: 9}, broker.Position{}, markHeader + "\x20\x071-9 0-0"},
		{long, largest, largest, long + "\x20\x53" + most + "-" + most + " " + most + "-" + most},
	} {
		entry := broker.Entry([]byte(tc.packet), tc.at, tc.previous)
		if string(entry) != tc.want {
			t.Errorf("Entry = %q, want %q", entry, tc.want)
		}
		packet, at, previous, ok := broker.ParseEntry(entry)
		if !ok || string(packet) != tc.packet || (packet == nil) != (tc.packet == "") || at != tc.at || previous != tc.previous {
			t.Errorf("ParseEntry(%q) = %q, %v, %v, %v", entry, packet, at, previous, ok)
		}
		for cut := range entry {
			if _, _, _, ok := broker.ParseEntry(entry[:cut]); ok {
				t.Errorf("%q is an entry", entry[:cut])
			}
		}
	}
}

func TestOtherPacketsAreNoEntries(t *testing.T) {
	for name, packet := range map[string]string{
		"a message that ends like an entry": header + "\x80\x09\x20\x072-9 1-8",
		"another version":                   "PMX\x02somenode\x20\x072-9 1-8",
		"one position":                      header + "\x20\x032-9",
		"a zero position":                   header + "\x20\x070-0 0-0",
		"a sign":                            header + "\x20\x08+2-9 1-8",
		"a number past 64 bits":             header + "\x20\x1a2-18446744073709551616 1-8",
		"a length past 64 bits":             header + "\x20" + strings.Repeat("\xff", 11),
	} {
		if _, _, _, ok := broker.ParseEntry([]byte(packet)); ok {
			t.Errorf("%s is an entry", name)
		}
	}
}

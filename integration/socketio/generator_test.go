package socketio

import (
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
)

// generator makes what a client might send, given what it has been sent. It leaves out where we
// differ on purpose: packets that cross the server's DISCONNECT or come before its CONNECT, an
// ack for an event without a route, and a placeholder that is used twice.
type generator struct {
	*rand.Rand
	joined, dismissed map[string]bool     // by namespace, as packets write it
	questions         map[string][]string // the ids that await an ack
	attachments       []string            // of the packet being made
}

func newGenerator(seed int) *generator {
	return &generator{Rand: rand.New(rand.NewPCG(uint64(seed), 5)), joined: map[string]bool{}, dismissed: map[string]bool{}, questions: map[string][]string{}}
}

// packetHead finds the type, the namespace and the id.
var packetHead = regexp.MustCompile(`^4(\d)(?:\d+-)?(/[^,]*,)?(\d*)`)

func (g *generator) saw(packet string) {
	switch m := packetHead.FindStringSubmatch(packet); {
	case m == nil:
	case m[1] == "0":
		g.joined[m[2]], g.questions[m[2]] = true, nil
	case m[1] == "1", m[1] == "4":
		g.joined[m[2]], g.dismissed[m[2]] = false, true
	case (m[1] == "2" || m[1] == "5") && m[3] != "":
		g.questions[m[2]] = append(g.questions[m[2]], m[3])
	}
}

func (g *generator) pick(options ...string) string { return options[g.IntN(len(options))] }

func (g *generator) step() []string {
	ns := g.pick("", "", "/a,", "/b/c,")
	written := ns
	if ns == "" && g.IntN(5) == 0 {
		written = "/,"
	}
	switch roll := g.IntN(100); {
	case roll < 2:
		return []string{"40" + g.pick("/nowhere", "/nowhere,", "/a/,{}")}
	case roll < 5:
		return []string{g.pick("0", "3", "5", "6")}
	case !g.joined[ns] && (roll >= 7 || g.dismissed[ns]), roll == 7:
		return []string{"40" + written + g.pick("", "", "{}", `{"refuse":true}`, `{"token":`+g.text()+`}`, `{"broken`)}
	case roll < 11:
		return g.fault(written)
	case roll < 15:
		g.joined[ns] = false
		return []string{"41" + g.pick(written, strings.TrimSuffix(written, ","))}
	case roll < 17:
		return []string{"42" + written + `["bye"]`}
	case roll < 20:
		return g.packet('2', written, "", g.pick(`"unknown"`, `7`, `""`))
	case roll < 35:
		id := "999999"
		if open := g.questions[ns]; len(open) > 0 {
			id = g.pick(open...)
		}
		return g.packet('3', written, id)
	}
	return g.packet('2', written, g.pick("", "0", "1", "456", "2147483647"), g.pick(`"echo"`, `"swap"`, `"tell"`, `"shout"`, `"ask"`, `"\u0065cho"`))
}

func (g *generator) packet(kind byte, ns, id string, elements ...string) []string {
	g.attachments = nil
	for range g.IntN(4) {
		elements = append(elements, g.value(0))
	}
	head := "4" + string(kind)
	if len(g.attachments) > 0 {
		head = fmt.Sprintf("4%c%d-", kind+3, len(g.attachments))
	}
	return append([]string{head + ns + id + "[" + strings.Join(elements, g.pick(",", " , ")) + "]"}, g.attachments...)
}

func (g *generator) text() string {
	return g.pick(`""`, `"a"`, `"é 👋"`, `"\"],{\\"`, `"\u001e\n"`, `"AQ=="`, `"_placeholder"`)
}

// value has its keys in order, since Go sorts those of a map.
func (g *generator) value(depth int) string {
	switch roll := g.IntN(10); {
	case roll < 2 && depth < 4:
		return "[" + g.value(depth+1) + "," + g.value(depth+1) + "]"
	case roll < 4 && depth < 4:
		return `{"a":` + g.value(depth+1) + `,"num":` + g.value(depth+1) + `}`
	case roll < 6 && len(g.attachments) < 10:
		attachment := make([]byte, g.IntN(3)*g.IntN(100))
		for i := range attachment {
			attachment[i] = byte(g.Uint32())
		}
		g.attachments = append(g.attachments, "b"+base64.StdEncoding.EncodeToString(attachment))
		return fmt.Sprintf(`{"_placeholder":true,"num":%d}`, len(g.attachments)-1)
	case roll < 8:
		return g.text()
	}
	return g.pick("null", "true", "false", "0", "-12", "1.5", "[]", "{}")
}

func (g *generator) fault(ns string) []string {
	const placeholder = `{"_placeholder":true,"num":0}`
	return strings.Fields(strings.ReplaceAll(g.pick(
		`4abc`, `4`, `47@`, `42@`, `42@{}`, `42@[]`, `42@abc["x"]`, `42@["x"`, `42@[null]`, `42@["disconnect"]`, `43@1{}`, `41@{}`, `40@null`, `40@[]`,
		`44@{"message":"x"}`, `45@["x"]`, `450-@["x"]`, `4511-@["x"]`, `451-@["x",{"_placeholder":true,"num":1}] bAQ==`,
		`451-@["x",{"_placeholder":true,"num":"0"}] bAQ==`, `451-@["x",`+placeholder+`] 42@["x"]`, `bAQ==`, `abc`, `2`,
		`42@["x"`+strings.Repeat(",1", 100)+`]`, `42@["x"`+strings.Repeat(",1", 99)+`]`, `42@["x","`+strings.Repeat("x", 10_000)+`"]`,
	), "@", ns))
}

package handshake

import (
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// No window is kept in either direction, so that connections can share streams.
const deflateAgreement = "permessage-deflate; server_no_context_takeover; client_no_context_takeover"

// AgreeDeflate returns the answer to the first permessage-deflate offer that can
// be honoured, or "". windowBits limits the server's window, unless it is 0.
func AgreeDeflate(h http.Header) (answer string, windowBits uint8) {
	for offer := range Tokens(h, extensionsHeader) {
		if answer, windowBits = answerOffer(strings.Split(offer, ";")); answer != "" {
			break
		}
	}
	return answer, windowBits
}

// answerOffer declines unknown, repeated and invalid parameters, as RFC 7692
// section 7 requires.
func answerOffer(parts []string) (answer string, windowBits uint8) {
	if strings.TrimSpace(parts[0]) != "permessage-deflate" {
		return "", 0
	}
	answer = deflateAgreement
	var seen []string
	for _, part := range parts[1:] {
		name, value, hasValue := strings.Cut(part, "=")
		name, value = strings.TrimSpace(name), strings.Trim(strings.TrimSpace(value), `"`)
		bits, _ := strconv.Atoi(value)
		validBits := bits >= 8 && bits <= 15 && strconv.Itoa(bits) == value
		valid := false
		switch name {
		case "server_no_context_takeover", "client_no_context_takeover":
			valid = !hasValue
		case "client_max_window_bits":
			valid = !hasValue || validBits
		case "server_max_window_bits":
			valid, windowBits = validBits, uint8(bits)
			answer += "; server_max_window_bits=" + value
		}
		if !valid || slices.Contains(seen, name) {
			return "", 0
		}
		seen = append(seen, name)
	}
	return answer, windowBits
}

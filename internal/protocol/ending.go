package protocol

// The close statuses that the library itself uses. They are WebSocket's, on every transport.
const (
	NormalClosure   = 1000
	GoingAway       = 1001
	ProtocolError   = 1002
	NoStatus        = 1005
	Abnormal        = 1006
	InvalidPayload  = 1007
	PolicyViolation = 1008
	TooBig          = 1009
	InternalError   = 1011
	TryAgainLater   = 1013
)

// Ending says how a connection closed. It never changes once shared.
type Ending struct {
	Code     int
	Reason   string
	ByClient bool
}

// Lost is the Ending of a connection whose client went without a word.
var Lost = &Ending{Code: Abnormal, ByClient: true}

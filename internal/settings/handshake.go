package settings

// Handshake is the part of Settings that decides about upgrades.
type Handshake struct {
	Compression        bool
	HTTPTransport      bool
	Origins            []string
	KeptHeaders        []string // canonical; nil keeps all
	AnyOriginByDefault bool     // an empty Origins admits all
	NotUpgradeIs400    bool     // a plain request gets 400 and Velaros's text, not 426
}

// Upgrade is the result of applying the options of one upgrade.
type Upgrade struct {
	Offered     []string // the client's subprotocols
	Protocol    string   // the one that the application chose
	Suggested   string   // an offered one that middleware put in the response's headers
	KeptHeaders []string // of Handshake
	Values      map[string]any
	ContextKeys []any
}

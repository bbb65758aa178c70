package asyncapi

import "github.com/pollmux/pollmux/compat/adapter/apidoc/internal/output"

// The parts of AsyncAPI that the generator writes. encoding/json sorts map keys.

type document struct {
	AsyncAPI           string               `json:"asyncapi"`
	Info               output.Info          `json:"info"`
	DefaultContentType string               `json:"defaultContentType"`
	Servers            map[string]server    `json:"servers,omitempty"`
	Channels           map[string]channel   `json:"channels"`
	Operations         map[string]operation `json:"operations"`
	Components         output.Components    `json:"components"`
}

type server struct {
	Host     string `json:"host"`
	Protocol string `json:"protocol"`
	Pathname string `json:"pathname,omitempty"`
}

type channel struct {
	Address    string              `json:"address,omitempty"`
	Parameters map[string]struct{} `json:"parameters,omitempty"`
	Messages   map[string]message  `json:"messages"`
}

type message struct {
	Title         string   `json:"title"`
	CorrelationID location `json:"correlationId,omitzero"`
	Payload       object   `json:"payload"`
}

type location struct {
	Location string `json:"location"`
}

type operation struct {
	Action   string `json:"action"`
	Title    string `json:"title"`
	Channel  ref    `json:"channel"`
	Messages []ref  `json:"messages"`
	Reply    *reply `json:"reply,omitempty"`
}

type reply struct {
	Channel  ref   `json:"channel"`
	Messages []ref `json:"messages"`
}

type ref struct {
	Ref string `json:"$ref"`
}

package accept_test

import (
	"net/http"
	"reflect"
	"testing"
)

// judgedFields says what the listener does about each field of http.Server.
var judgedFields = map[string]string{
	"Addr":                         "listened on",
	"Handler":                      "called",
	"BaseContext":                  "wrapped",
	"ErrorLog":                     "used, and copied to the relay",
	"ReadTimeout":                  "copied to the relay",
	"ReadHeaderTimeout":            "copied to the relay",
	"WriteTimeout":                 "copied to the relay",
	"IdleTimeout":                  "copied to the relay",
	"MaxHeaderBytes":               "always above what is peeked; copied to the relay",
	"MaxHeaderValueCount":          "checked, and copied to the relay",
	"ConnState":                    "net/http gets every connection",
	"ConnContext":                  "net/http gets every connection",
	"DisableGeneralOptionsHandler": "net/http gets every connection",
	"Protocols":                    "without HTTP/1, net/http gets every connection",
	"TLSConfig":                    "TLS only",
	"TLSNextProto":                 "TLS only",
	"HTTP2":                        "HTTP/2 only",
	"DisableClientPriority":        "HTTP/2 only",
}

func TestEveryFieldOfTheServerIsJudged(t *testing.T) {
	for field := range reflect.TypeFor[http.Server]().Fields() {
		if field.IsExported() && judgedFields[field.Name] == "" {
			t.Errorf("http.Server.%s is new: decide what it means for upgrades that net/http does not read", field.Name)
		}
	}
}

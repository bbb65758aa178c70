package brokers

import (
	"encoding/json"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	natsserver "github.com/nats-io/nats-server/v2/server"
	natsgo "github.com/nats-io/nats.go"
	goredis "github.com/redis/go-redis/v9"

	"github.com/pollmux/pollmux/broker"
	"github.com/pollmux/pollmux/broker/nats"
	"github.com/pollmux/pollmux/broker/redis"
	"github.com/pollmux/pollmux/integration/internal/servers"
)

// storeFixture puts a stored log of the room "a.b" into the server, without pollmux.
func storeFixture(t *testing.T, s servers.Server, file string) {
	var fixture struct {
		Redis      [][]any
		NATSStream json.RawMessage
		NATS       []struct {
			Subject, Data string
			Header        natsgo.Header
		}
	}
	text, err := os.ReadFile(file)
	must(t, err)
	must(t, json.Unmarshal(text, &fixture))
	switch s := s.(type) {
	case *servers.Redis:
		for _, command := range fixture.Redis {
			s.Do(command...)
		}
	case *servers.NATS:
		conn := s.Client()
		_, err := conn.Request("$JS.API.STREAM.CREATE.pollmux-log", fixture.NATSStream, servers.Patience)
		must(t, err)
		for _, m := range fixture.NATS {
			_, err := conn.RequestMsg(&natsgo.Msg{Subject: m.Subject, Header: m.Header, Data: []byte(m.Data)}, servers.Patience)
			must(t, err)
		}
	}
}

func TestLogOfVersion1IsReadAndContinued(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		storeFixture(t, s, "testdata/stored-v1.json")
		p := openLog(t, s.Connect(""), 10)
		entries, head, found, err := p.log.Read(p.ctx, "a.b", broker.Position{Seq: 1, Tag: 9007199254740993}, 10, p.keep)
		must(t, err)
		want := [][]byte{
			[]byte("PMX\x01somenode\x01\x0a{\"data\":7}\x20\x292-18446744073709551615 1-9007199254740993"),
			[]byte("PMX\x01somenode\x00\x02hi\x20\x1a3-5 2-18446744073709551615"),
			[]byte("PMX\x01\x00\x00\x00\x00\x00\x00\x00\x00\x20\x074-6 3-5"),
		}
		if !found || head != (broker.Position{Seq: 4, Tag: 6}) || !reflect.DeepEqual(entries, want) {
			t.Fatalf("read %q up to %v, found %v", entries, head, found)
		}
		p.add("a.b", "more")
		p.expectRead("a.b", head, 10, "more")
	})
}

// If this test has to change, the layout needs a new version and a new fixture.
func TestEntriesAreStoredInVersion1(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 10)
		_, err := p.log.Append(p.ctx, "a.b", 77, []byte("bytes"), p.keep)
		must(t, err)
		var got, want string
		switch s := s.(type) {
		case *servers.Redis:
			got = fmt.Sprint(s.Admin.Do(t.Context(), "xrange", "pollmux-log:a.b", "2", "+").Val())
			want = "[[2-77 [version 1 packet bytes]]]"
			if ttl := s.Admin.PTTL(t.Context(), "pollmux-log:a.b").Val(); ttl <= 0 || ttl > time.Minute+time.Second {
				t.Errorf("the key expires in %v", ttl)
			}
		case *servers.NATS:
			stream := s.Stream()
			m, err := stream.GetMsg(t.Context(), 2)
			must(t, err)
			for _, added := range []string{natsgo.JSStream, natsgo.JSSubject, natsgo.JSSequence, natsgo.JSTimeStamp} {
				m.Header.Del(added) // by a direct get
			}
			config := stream.CachedInfo().Config
			got = fmt.Sprintf("%s %v %s %d %v", m.Subject, m.Header, m.Data, config.MaxMsgsPerSubject, config.MaxAge)
			want = "pollmux-log.a%2Eb map[Pollmux-Tag:[77] Pollmux-Version:[1]] bytes 11 2m0s"
		}
		if got != want || p.reported() != "" {
			t.Errorf("stored %s, want %s; reported %q", got, want, p.reported())
		}
	})
}

func expectError(t *testing.T, err error, words ...string) {
	t.Helper()
	if err == nil || slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(err.Error(), word) }) {
		t.Errorf("got %v, want an error that mentions %q", err, words)
	}
}

// expectLogErrors checks both Append and Read.
func (p *logProbe) expectLogErrors(words ...string) {
	p.t.Helper()
	_, err := p.log.Append(p.ctx, "room", 1, packetOf("x"), p.keep)
	expectError(p.t, err, words...)
	_, _, _, err = p.log.Read(p.ctx, "room", newest, 1, p.keep)
	expectError(p.t, err, words...)
}

func TestEntryOfALaterVersionIsAnError(t *testing.T) {
	servers.Each(t, func(t *testing.T, s servers.Server) {
		p := openLog(t, s.Connect(""), 10)
		at := p.add("room", "x")[0]
		switch s := s.(type) {
		case *servers.Redis:
			s.Do("xadd", "pollmux-log:room", "3-1", "version", "2", "packet", "")
		case *servers.NATS:
			header := natsgo.Header{"Pollmux-Version": {"2"}, "Pollmux-Tag": {"1"}}
			_, err := s.Client().RequestMsg(&natsgo.Msg{Subject: "pollmux-log.room", Header: header}, servers.Patience)
			must(t, err)
		}
		_, _, _, err := p.log.Read(p.ctx, "room", at, 10, p.keep)
		expectError(t, err, "version 1", "upgrade this node")
	})
}

func TestRedisHistoryErrorsNameTheCure(t *testing.T) {
	t.Parallel()
	s := servers.StartRedis(t)
	const cure = "+eval +evalsha +xadd +xrange +xrevrange +pexpire +publish ~pollmux-log:* &pollmux:*"
	open := func(user, rights string) *logProbe {
		command := []any{"acl", "setuser", user, "on", ">test"}
		for right := range strings.FieldsSeq(rights) {
			command = append(command, right)
		}
		s.Do(command...)
		return openLog(t, redis.New(s.Client(goredis.Options{Username: user, Password: "test"})), 5)
	}
	open("no-scripts", "+@all ~* &* -@scripting").expectLogErrors(cure)
	open("no-streams", "+@all ~* &* -@stream").expectLogErrors(cure)
	open("no-keys", "+@all &*").expectLogErrors(cure)

	cured := open("cured", cure)
	at := cured.add("room", "a", "b")
	cured.expectRead("room", at[0], 5, "b")
	s.Do("set", "pollmux-log:room", "the application's")
	cured.expectLogErrors("WRONGTYPE", "another prefix")
}

func TestNATSHistoryErrorsNameTheCure(t *testing.T) {
	t.Parallel()
	openLog(t, servers.StartNATS(t, natsserver.Options{}).Connect(""), 5).expectLogErrors("--jetstream")

	user := func(name string, allow ...string) *natsserver.User {
		return &natsserver.User{Username: name, Password: "test", Permissions: &natsserver.Permissions{
			Publish:   &natsserver.SubjectPermission{Allow: allow},
			Subscribe: &natsserver.SubjectPermission{Allow: []string{"pollmux.*", "_INBOX.>"}},
		}}
	}
	cure := []string{"pollmux-log.*", "$JS.API.STREAM.*.pollmux-log", "$JS.API.STREAM.MSG.GET.pollmux-log"}
	s := servers.StartNATS(t, natsserver.Options{JetStream: true, Users: []*natsserver.User{
		user("no-api", "pollmux-log.*"), user("no-log", "$JS.>"), user("cured", cure...),
	}})
	open := func(name string) *logProbe { return openLog(t, nats.New(s.Client(natsgo.UserInfo(name, "test"))), 5) }
	open("no-api").expectLogErrors(cure...)
	open("no-log").expectLogErrors(cure...)
	cured := open("cured")
	cured.expectRead("room", cured.add("room", "a", "b")[0], 5, "b")

	account := natsserver.NewAccount("without")
	s = servers.StartNATS(t, natsserver.Options{JetStream: true, Accounts: []*natsserver.Account{account},
		Users: []*natsserver.User{{Username: "node", Password: "test", Account: account}}})
	open("node").expectLogErrors("enable it for the account")
}

func TestNATSStreamIsCheckedAndOnlyGrows(t *testing.T) {
	t.Parallel()
	s := servers.StartNATS(t, natsserver.Options{JetStream: true})
	send := func(operation, config string) {
		_, err := s.Client().Request("$JS.API.STREAM."+operation+".pollmux-log", []byte(config), servers.Patience)
		must(t, err)
	}
	send("CREATE", `{"name":"pollmux-log","subjects":["pollmux-log.*"]}`)
	openLog(t, s.Connect(""), 5).expectLogErrors("republish pollmux-log.> to pollmux.>")
	send("DELETE", "")

	send("CREATE", `{"name":"pollmux-log","subjects":["pollmux-log.*"],"republish":{"src":"pollmux-log.>","dest":"pollmux.>"},
		"storage":"memory","max_bytes":1000000,"allow_direct":true,"max_msgs_per_subject":2,"max_age":1000000000}`)
	openLog(t, s.Connect(""), 9).add("room", numbers(0, 9)...)
	small := openLog(t, s.Connect(""), 3)
	small.expectRead("room", newest, 9, numbers(0, 9)...)
	if got := s.Stream().CachedInfo().Config; got.MaxBytes != 1000000 || got.MaxMsgsPerSubject != 10 || got.MaxAge != 2*time.Minute {
		t.Errorf("the stream has %+v", got)
	}
}

// One scenario for each row of the mapping, for Node and for a browser. app_test.go is their server.

const transports = { polling: ["polling"], websocket: ["websocket"], upgrade: ["polling", "websocket"] };
const bytes = (...values) => new Uint8Array(values);
const next = (emitter, event) => new Promise((resolve) => emitter.once(event, (...args) => resolve(args)));
const ack = (socket, ...args) => new Promise((resolve) => socket.emit(...args, (...results) => resolve(results)));
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

/** JSON with sorted keys, in which every kind of byte string looks the same. */
function show(value) {
  if (value instanceof ArrayBuffer || value instanceof Uint8Array) return `<${new Uint8Array(value)}>`;
  if (Array.isArray(value)) return `[${value.map(show)}]`;
  if (value && typeof value === "object") return `{${Object.keys(value).sort().map((key) => `${key}:${show(value[key])}`)}}`;
  return JSON.stringify(value);
}

function same(got, want) {
  if (show(got) !== show(want)) throw new Error(`got ${show(got).slice(0, 500)}, want ${show(want).slice(0, 500)}`);
}

/** Returns a function that waits until `count` of an event have come, and returns the arguments of all. */
function record(socket, event) {
  const seen = [];
  socket.on(event, (...args) => seen.push(args));
  return async (count) => {
    while (seen.length < count) await next(socket, event);
    return seen;
  };
}

const scenarios = {
  async "a namespace runs its open hooks"({ open, connect }) {
    const main = await connect();
    const admin = main.io.socket("/admin", { auth: { token: "good", device: 7 } });
    const [id] = await next(admin, "welcome");
    same([admin.connected, admin.id, admin.id === main.id], [true, id, false]);
    same(await ack(admin, "whoami"), [{ token: "good", device: 7 }]);
    admin.disconnect().connect();
    same((await next(admin, "welcome"))[0] === id, false);
    same(await ack(main, "echo", 1), [1]);
    admin.disconnect();

    for (const [path, token, message, data] of [
      ["/admin", "bad", "wrong token", { code: "forbidden" }],
      ["/admin", "crash", "internal error", { code: "internal" }],
      ["/nowhere", "good", "Invalid namespace", undefined],
    ]) {
      const refused = open(path, { auth: { token } });
      const [error] = await next(refused, "connect_error");
      same([error.message, error.data, refused.active], [message, data, false]);
    }
  },

  async "an event is a path, and Reply its ack"({ connect }) {
    const socket = await connect();
    same(await ack(socket, "greet/hello", "wörld 👋"), ["hello, wörld 👋"]);
    same(await ack(socket, "/greet/hi", "a\x1eb", "ignored"), ["hi, a\x1eb"]);
    same(await ack(socket, "divide", 17, 5), [3, 2]);
  },

  async "an error is the ack's one argument"({ connect }) {
    const socket = await connect();
    same(await ack(socket, "fail"), [{ error: "bad name", code: "invalid", fields: [{ name: "empty" }] }]);
    same(await ack(socket, "nothing"), [{ error: "no route for path /nothing", code: "no_route" }]);
    same((await ack(socket, "divide", "x"))[0].code, "bad_data");
    same(await ack(socket, "divide", 1, 0), [{ error: "internal error", code: "internal" }]);
  },

  async "the server's events have names"({ connect }) {
    const socket = await connect();
    const seen = [];
    socket.onAny((...event) => seen.push(event));
    socket.emit("fail").emit("echo", "wants no ack").emit("push");
    await next(socket, "pair");
    same(seen, [["said", { room: "a", text: "hi" }], ["message", "plain"], ["pair", 1, "two"]]);
  },

  async "Request is an event that wants an ack"({ connect }) {
    const socket = await connect();
    socket.on("confirm", (question, answer) => answer({ question }));
    same(await Promise.all(["sure?", bytes(1, 2)].map((question) => ack(socket, "ask", question))), [[{ question: "sure?" }], [{ question: bytes(1, 2) }]]);
  },

  async "an ack from before a reconnect answers no later question"({ connect }) {
    const socket = await connect();
    const [, answerOld] = await next(socket.emit("ask", "save?"), "confirm");
    socket.io.engine.close();
    await next(socket, "connect");
    const result = ack(socket, "ask", "delete?");
    const [, answerNew] = await next(socket, "confirm");
    answerOld("yes");
    answerNew("no");
    same(await result, ["no"]);
  },

  async "a stream's items are events under its name"({ connect }) {
    const socket = await connect();
    for (const name of ["count", "/count"]) {
      const items = record(socket, name);
      same(await ack(socket, name, 100), []);
      same((await items(0)).flat(), range(1, 100));
    }
  },

  async "a room reaches its members"({ connect }) {
    const [a, b] = await Promise.all([connect(), connect()]);
    await ack(a, "join", "plain");
    const [said, shared] = [record(a, "said"), record(a, "shared")];
    await Promise.all([ack(b, "say", { room: "plain", text: "hi" }), ack(b, "share", { name: "plain", body: bytes(0, 30) })]);
    same([await said(1), await shared(1)], [[["hi"]], [[bytes(0, 30)]]]);
  },

  async "Follow carries positions"({ connect }) {
    const [a, b, c] = await Promise.all([connect(), connect(), connect()]);
    const [live, replayed, missed] = [record(a, "said"), record(b, "said"), record(c, "missed")];
    const [start] = await ack(a, "follow", { room: "kept" });
    same([start.room, typeof start.pos], ["kept", "string"]);
    for (const n of range(1, 40)) await ack(a, "say", { room: "kept", text: `${n}` });
    const all = await live(40);
    same(all.map(([text, { room }]) => [text, room]), range(1, 40).map((n) => [`${n}`, "kept"]));
    same(await ack(b, "follow", { room: "kept", since: all[37][1].pos }), [all[37][1]]);
    same(await replayed(2), all.slice(38));
    const [late] = await ack(c, "follow", { room: "kept", since: start.pos });
    same([await missed(1), late.room], [[[late]], "kept"]);

    await ack(a, "share", { name: "kept", body: bytes(7) });
    const again = await connect();
    again.emit("follow", { room: "kept", since: all[39][1].pos });
    const [body, where] = await next(again, "shared");
    same([body, where.room], [bytes(7), "kept"]);
  },

  async "WatchPresence is the event presence"({ connect }) {
    const [a, b] = await Promise.all([connect(), connect()]);
    const events = record(a, "presence");
    same(await ack(a, "enter", { room: "hall", text: "ann" }), [true]);
    await ack(b, "enter", { room: "hall", text: "bob" });
    let seen = await events(1);
    while (!show(seen).includes('"bob"')) seen = await events(seen.length + 1);
    same([show(seen).includes('"ann"'), seen[0][1].room], [true, "hall"]);
  },

  async "attachments are []byte at any depth"({ connect }) {
    const socket = await connect();
    const parts = { a: bytes(), b: bytes(30, 0, 200) };
    same(await ack(socket, "file", { name: "f", body: bytes(1, 2), parts }), [{ name: "f!", body: bytes(1, 2, 255), parts }]);
    const deep = [{ list: [bytes(9), "CQ==", "", bytes()], big: new Uint8Array(100_000).fill(3) }];
    same(await ack(socket, "echo", deep), [deep]);
  },

  async "messages arrive once and in order, also during the upgrade"({ open, mode }) {
    const socket = open("/", { query: { slow: 1 } });
    const numbers = record(socket, "number");
    await next(socket, "connect");
    let sent = 0;
    for (let after = 0; after < 100; await new Promise((resolve) => setTimeout(resolve, 1))) {
      socket.emit("number", ++sent);
      if (mode !== "upgrade" || socket.io.engine.transport.name === "websocket") after++;
    }
    await ack(socket, "echo", 0);
    same((await numbers(0)).flat(), range(1, sent));
  },

  async "Close is DISCONNECT, and the client stays away"({ connect }) {
    const socket = await connect();
    socket.emit("bye");
    same([(await next(socket, "disconnect"))[0], socket.active], ["io server disconnect", false]);
  },

  async "after overload or Shutdown the client comes back"({ connect }) {
    const socket = await connect();
    for (const event of ["busy", "restart"]) {
      const reasons = record(socket, "disconnect");
      await next(socket.emit(event), "connect");
      same((await reasons(1))[0][0].startsWith("transport "), true);
      same(await ack(socket, "echo", event), [event]);
    }
  },
};

/** Returns a line for each scenario, which starts with "ok " if it passed. */
export async function runAll(io, url, mode) {
  const lines = [];
  for (const [name, scenario] of Object.entries(scenarios)) {
    const sockets = [];
    function open(path, options) {
      sockets.push(io(url + path, { transports: transports[mode], forceNew: true, reconnectionDelay: 20, ...options }));
      return sockets.at(-1);
    }
    async function connect() {
      const socket = open("/");
      await next(socket, "connect");
      if (socket.io.engine.transport.name !== transports[mode].at(-1)) await next(socket.io.engine, "upgrade");
      return socket;
    }
    const timeout = new Promise((_, reject) => setTimeout(reject, 30_000, new Error("timed out")));
    try {
      await Promise.race([scenario({ open, connect, mode }), timeout]);
      lines.push(`ok ${mode}: ${name}`);
    } catch (error) {
      lines.push(`FAILED ${mode}: ${name}: ${error.stack}`);
    }
    for (const socket of sockets) socket.disconnect();
  }
  return lines;
}

// The client inside other people's frameworks and runtimes.
import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";
import { runInNewContext } from "node:vm";
import { reactive } from "@vue/reactivity";
import { WebSocket } from "ws";
import { connect, freshRoom, server } from "./support.js";

test("a client works from inside Vue's state, and behind any Proxy", async (t) => {
  for (const wrap of [(client) => reactive({ client }).client, (client) => new Proxy(client, {})]) {
    const client = wrap(connect(t).client);
    assert.equal(await client.request("/echo", reactive({ a: [1] })).then(JSON.stringify), '{"a":[1]}');
    assert.equal(client.state, "open");
    assert.deepEqual(await client.stream("/count", 1).next(), { value: 1, done: false });
    const room = await new Promise((resolve) => {
      const room = reactive(client.follow("/follow-any", { room: `kept ${freshRoom()}` }, { onStart: () => resolve(room) }));
    });
    assert.ok(room.position);
    room.stop();
    client.close();
    assert.equal(client.state, "closed");
  }
});

/** Like React Native's: it adds a slash to a path, and throws for most members. */
class PartialURL {
  constructor(url) {
    this.href = url.endsWith("/") ? url : `${url}/`;
  }
  get protocol() {
    throw new Error("URL.protocol is not implemented");
  }
}

/** Like React Native's: it has no reason and no throwIfAborted. */
const partialSignal = () => Object.assign(new EventTarget(), { aborted: false });

test("a runtime needs only timers, a clock and a WebSocket", async (t) => {
  const module = await (await fetch(`${server}/pollmux.js`)).text();
  const globals = { setTimeout, clearTimeout, performance: { now: () => performance.now() }, WebSocket, URL: PartialURL };
  const Client = runInNewContext(`${module.replace(/^export .*/m, "")}; Client`, globals);
  const client = new Client(`${server}/ws`, { timeout: 30_000 });
  t.after(() => client.close());

  assert.equal(await client.request("/echo", 1, { retry: true, signal: partialSignal() }), 1);
  assert.equal((await client.stream("/count", 1, { signal: partialSignal() }).next()).value, 1);
  const pushed = new Promise((resolve) => client.on("/binary", resolve));
  client.send("/raw", '{"path":"/binary","data":"héllo 👋 100%"}');
  assert.equal(await pushed, "héllo 👋 100%");

  const signal = partialSignal();
  const held = client.request("/hold", 1, { signal });
  signal.dispatchEvent(new Event("abort"));
  await assert.rejects(held, { name: "AbortError" });
});

test("a server-side render may create a lazy client, and the process ends", async () => {
  const render = `
    import { Client } from ${JSON.stringify(new URL("../js/pollmux.js", import.meta.url))};
    const client = new Client("/ws", { lazy: true });
    client.on("/post", () => {});
    client.onState(() => {});
    console.log(client.state);
    await client.request("/echo").catch((error) => console.log(error.message));
    try { new Client("/ws?token=secret"); } catch (error) { console.log(error.message); }`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--input-type=module", "--eval", render], { timeout: 30_000 });
  const cause = "the address /ws is relative, and there is no page here. Give a whole URL or, in code that also renders on a server, the option lazy";
  assert.deepEqual(stdout.trim().split("\n"), ["connecting", cause, cause]);
});

test("a close leaves no timer that keeps the process alive", async () => {
  const program = `
    import { Client } from ${JSON.stringify(new URL("../js/pollmux.js", import.meta.url))};
    const client = new Client("${server}/ws", { timeout: 3_600_000, transports: ["websocket"] });
    client.follow("/hold");
    client.request("/hold", 1).catch(() => {});
    client.stream("/hold", 1).next().catch(() => {});
    console.log((await client.stream("/count", 2).next()).value); // and nobody takes the rest
    client.close();`;
  const { stdout } = await promisify(execFile)(process.execPath, ["--experimental-websocket", "--input-type=module", "--eval", program], { timeout: 30_000 });
  assert.equal(stdout.trim(), "1");
});

test("a lazy client connects at its first use, and tells its listeners", async (t) => {
  for (const use of [(client) => client.connect(), (client) => client.send("/echo"), (client) => client.follow("/hold")]) {
    let attempts = 0;
    const { client } = connect(t, { lazy: true }, () => (attempts++, `${server}/ws`));
    await connect(t).client.request("/echo", "time for an attempt");
    assert.equal(attempts, 0);
    const states = [];
    const opened = new Promise((resolve) => client.onState((state) => resolve(states.push(state))));
    use(client);
    await opened;
    client.close();
    assert.deepEqual(states, ["open", "closed"]);
  }
});

test("a value that JSON would lose is refused by name", async (t) => {
  const { client, next } = connect(t, { onRequest: () => new Set([1]) });
  const lost = [
    ["Blob", new Blob(["abc"])],
    ["Map", new Map([[1, 2]])],
    ["ArrayBuffer", new ArrayBuffer(1)],
    ["Uint8Array", new Uint8Array(1)],
    ["FormData", new FormData()],
    ["Promise", Promise.resolve()],
    ["Error", new Error("x")],
    ["RegExp", /x/],
    ["function", () => {}],
    ["symbol", Symbol()],
    ["number NaN", NaN],
    ["number Infinity", Infinity],
    ["invalid Date", new Date(NaN)],
  ];
  for (const [kind, file] of lost) {
    const error = new TypeError(`JSON cannot carry the ${kind} in "file"`);
    assert.throws(() => client.send("/echo", [{ file }]), error);
    assert.throws(() => client.follow("/echo", { file }), error);
    await assert.rejects(client.request("/echo", { file }), error);
    await assert.rejects(client.stream("/echo", { file }).next(), error);
  }
  assert.match((await client.request("/ask", {})).answer.error, /cannot carry the Set/);
  assert.match((await next("error")).message, /cannot carry the Set/);

  const kept = { at: new Date(0), absent: undefined, own: new (class { a = 1; })(), bare: Object.create(null), map: Object.assign(new Map(), { toJSON: () => 1 }) };
  assert.deepEqual(await client.request("/echo", kept), { at: "1970-01-01T00:00:00.000Z", own: { a: 1 }, bare: {}, map: 1 });
});

test("a room's presence has listeners of its own, and goes with its last follow or its connection", async (t) => {
  const never = 3_600_000;
  const endings = {
    stop: ({ room }) => room.stop(),
    left: ({ client, room }) => client.request("/take-out", room.name),
    lost: ({ client, next }) => (client.send("/close", 1001), next("close")),
  };
  for (const [ending, end] of Object.entries(endings)) {
    const { client, next } = connect(t, { minDelay: never, maxDelay: never });
    const name = `kept ${freshRoom()}`;
    const counts = [];
    const listed = new Promise((resolve) => client.onPresence(name, (_, count) => counts.push(count) && count === 1 && resolve()));
    const room = client.follow("/follow-any", { room: name, name: "ann" });
    await listed;
    assert.equal(client.presence(name), client.presence(name));
    assert.equal(client.presence(name).list[0].key, "ann");
    await end({ client, next, room });
    assert.deepEqual([ending, client.presence(name), counts.slice(-2)], [ending, undefined, [1, 0]]);
  }
});

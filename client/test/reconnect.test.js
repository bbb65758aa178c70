import assert from "node:assert/strict";
import { test } from "node:test";
import { ConnectionError } from "../js/pollmux.js";
import { connect, freshRoom, server } from "./support.js";

test("onOpen rejoins on every connection, ahead of the queue", async (t) => {
  const room = freshRoom();
  const { client, next } = connect(t, {
    async onOpen(connection) {
      await connection.request("/join", room);
      connection.send("/record", "rejoined");
    },
  });
  for (const code of [1001, 1012, 4000]) {
    client.send("/close", code);
    const closure = await next("close");
    assert.deepEqual([closure.code, closure.reason, client.state], [code, "as asked", "connecting"]);
    const recorded = client.request("/record", "queued");
    client.send("/publish", { room, value: code });
    assert.deepEqual(await recorded, ["rejoined", "queued"]);
    assert.equal(client.state, "open");
    while ((await next("message")) !== code);
  }
});

test("a request in flight rejects with its connection and is not repeated", async (t) => {
  const { client } = connect(t);
  const held = client.request("/hold", "in flight");
  client.send("/close", 1001);
  await assert.rejects(held, { name: "ConnectionError", message: "connection closed (1001 as asked) before the reply", code: 1001 });
  assert.deepEqual(await client.request("/record", "fresh"), ["fresh"]);
});

test("delays double up to maxDelay, and differ between clients", async (t) => {
  const delaysOfOneClient = async () => {
    const { client, next } = connect(t, { minDelay: 8, maxDelay: 64 }, `${server}/unavailable`);
    const delays = [];
    for (const ceiling of [8, 16, 32, 64, 64]) {
      const { code, retryIn } = await next("close");
      assert.equal(code, 1006);
      assert.ok(retryIn >= ceiling / 2 && retryIn <= ceiling, `${retryIn} ms under a ceiling of ${ceiling}`);
      delays.push(retryIn);
    }
    client.close();
    return delays.join();
  };
  assert.ok(new Set(await Promise.all([1, 2, 3, 4].map(delaysOfOneClient))).size > 1);
});

test("only a connection that lasted resets the backoff", async (t) => {
  let now = 0;
  t.mock.method(performance, "now", () => now);
  const { client, next } = connect(t, { minDelay: 2, maxDelay: 1000 });
  const delayAfter = async (lifetime) => {
    await client.request("/echo", "connected");
    now += lifetime;
    client.send("/close", 1001);
    return (await next("close")).retryIn;
  };
  for (const floor of [1, 2, 4, 8]) assert.ok((await delayAfter(100)) >= floor);
  assert.ok((await delayAfter(5000)) <= 2);
});

test("an address function is asked before every attempt, and may fail", async (t) => {
  const attempts = [() => Promise.reject(new Error("no token")), () => `${server}/unavailable`, () => new URL(`${server}/ws#x`)];
  const { client, next } = connect(t, {}, () => attempts.shift()());
  assert.equal(await client.request("/echo", "third time"), "third time");
  assert.equal((await next("error")).message, "no token");
});

test("a handshake that is never answered times out", async (t) => {
  const { next } = connect(t, { timeout: 30 }, `${server}/silent`);
  assert.equal((await next("close")).reason, "the handshake timed out");
});

test("a failing onOpen drops the connection and keeps the queue", async (t) => {
  const paths = ["/refuse", "/record"];
  const { client, next } = connect(t, { onOpen: (connection) => connection.request(paths.shift(), "hook") });
  assert.deepEqual(await client.request("/record", "queued"), ["hook", "queued"]);
  assert.equal((await next("error")).message, "not today");
  assert.equal((await next("close")).reason, "onOpen failed");
});

test("a close during onOpen keeps the server's code", async (t) => {
  const { next } = connect(t, { onOpen: (connection) => connection.request("/close", 4401) });
  assert.equal((await next("close")).code, 4401);
});

test("waiting for the client inside onOpen names the mistake", async (t) => {
  const { client, next } = connect(t, { onOpen: () => client.request("/echo", 1, { timeout: 5 }) });
  assert.match((await next("error")).message, /use the connection that it is given/);
});

test("the connection given to onOpen ends with its socket", async (t) => {
  const { client, next } = connect(t);
  const first = await next("open");
  first.send("/close", 1001);
  await next("close");
  await client.request("/echo", "reconnected");
  assert.throws(() => first.send("/echo", 1), ConnectionError);
});

test("code 1000 is final, unless shouldReconnect says otherwise", async (t) => {
  for (const [code, shouldReconnect, state] of [
    [1000, undefined, "closed"],
    [1000, () => true, "connecting"],
    [4401, (closure) => closure.code !== 4401, "closed"],
  ]) {
    const { client, next } = connect(t, { shouldReconnect });
    client.send("/close", code);
    assert.equal((await next("close")).retryIn === null, state === "closed");
    assert.equal(client.state, state);
  }
});

test("the queue is bounded, and close accounts for what it held", async (t) => {
  const { client, next } = connect(t, { maxQueued: 2 }, `${server}/unavailable`);
  client.send("/echo", 1);
  const queued = client.request("/echo", 2);
  assert.throws(() => client.send("/echo", 3), /the queue is full/);
  await assert.rejects(client.request("/echo", 4), ConnectionError);
  client.close();
  await assert.rejects(queued, /before the request was sent/);
  assert.match((await next("error")).message, /queued messages not sent: 1/);
  assert.throws(() => client.send("/echo", 5), /the client is closed/);
});

test("close delivers what was sent before it", async (t) => {
  const room = freshRoom();
  const member = connect(t);
  await member.client.request("/join", room);
  const { client, next } = connect(t);
  await client.request("/echo", "connected");
  client.send("/publish", { room, value: 1 });
  client.close();
  assert.deepEqual(await next("close"), { code: 1000, reason: "", retryIn: null });
  assert.equal(await member.next("message"), 1);
});

import assert from "node:assert/strict";
import { test } from "node:test";
import { ReplyError, TimeoutError } from "../js/pollmux.js";
import { connect, freshRoom } from "./support.js";

test("any JSON value comes back as it was sent", async (t) => {
  const { client } = connect(t);
  const values = [0, false, null, "", "héllo 👋 <b>\u2028", [1, [2]], { id: "x", path: "/y" }, "x".repeat(200_000)];
  assert.deepEqual(await Promise.all(values.map((value) => client.request("/echo", value))), values);
});

test("replies find their requests in any order", async (t) => {
  const { client } = connect(t);
  const held = client.request("/hold", "first");
  assert.equal(await client.request("/echo", "second"), "second");
  assert.equal(await client.request("/release"), undefined);
  assert.equal(await held, "first");
});

test("error replies reject, and other data with an error field does not", async (t) => {
  const { client } = connect(t);
  await assert.rejects(client.request("/refuse"), { name: "ReplyError", message: "not today", fields: [] });
  await assert.rejects(client.request("/validate"), { name: "ReplyError", fields: [{ email: "required" }] });
  await assert.rejects(client.request("/no/such/route"), ReplyError);
  for (const data of [{ job: 7, error: "disk full" }, { error: null }]) {
    assert.deepEqual(await client.request("/echo", data), data);
  }
});

test("replies to send reach onMessage, and its errors onError", async (t) => {
  const { client, next } = connect(t);
  client.send("/echo", "hello");
  client.send("/refuse");
  assert.equal(await next("message"), "hello");
  assert.deepEqual(await next("error"), new ReplyError("not today"));
});

test("publishes reach onMessage in order", async (t) => {
  const room = freshRoom();
  const member = connect(t);
  await member.client.request("/join", room);
  const { client } = connect(t);
  for (let n = 0; n < 50; n++) client.send("/publish", { room, value: n });
  for (let n = 0; n < 50; n++) assert.equal(await member.next("message"), n);
});

test("a request times out, and its late reply goes nowhere", async (t) => {
  const { client, next } = connect(t, { onRequest: () => assert.fail("a late reply is no request") });
  await client.request("/echo", "connected");
  await assert.rejects(client.request("/hold", "late", { timeout: 10 }), new TimeoutError("/hold: no reply after 10 ms"));
  await client.request("/release");
  client.send("/echo", "marker");
  assert.equal(await next("message"), "marker");
  assert.equal(await client.request("/strays"), 0);
});

test("a timeout too long for setTimeout does not fire at once", async (t) => {
  const { client } = connect(t);
  const held = [Infinity, 2 ** 40].map((timeout) => client.request("/hold", "kept", { timeout }));
  await assert.rejects(client.request("/hold", "lost", { timeout: 10 }), TimeoutError);
  await client.request("/release");
  assert.deepEqual(await Promise.all(held), ["kept", "kept"]);
});

test("a signal ends the wait, and a queued request is then never sent", async (t) => {
  const { client } = connect(t);
  const controller = new AbortController();
  const queued = client.request("/record", "aborted", { signal: controller.signal });
  controller.abort(new Error("changed my mind"));
  await assert.rejects(queued, /changed my mind/);
  await assert.rejects(client.request("/record", "too", { signal: controller.signal }), /changed my mind/);
  assert.deepEqual(await client.request("/record", "wanted"), ["wanted"]);
});

test("onRequest answers the server", async (t) => {
  const answers = { value: async () => ({ ok: true }), nothing: () => {}, failure: () => Promise.reject(new Error("no")) };
  const { client, next } = connect(t, { onRequest: ({ question }) => answers[question]() });
  assert.deepEqual(await client.request("/ask", { question: "value" }), { answer: { ok: true } });
  assert.deepEqual(await client.request("/ask", { question: "nothing" }), { answer: null });
  assert.deepEqual(await client.request("/ask", { question: "failure" }), { answer: { error: "no" } });
  assert.equal((await next("error")).message, "no");
});

test("without onRequest the server is told so", async (t) => {
  const { answer } = await connect(t).client.request("/ask", {});
  assert.match(answer.error, /no onRequest/);
});

test("the server's reply to a late answer is not answered again", async (t) => {
  let asked = 0;
  const { client } = connect(t, { onRequest: () => ++asked });
  await client.request("/ask-and-leave");
  for (let roundTrip = 0; roundTrip < 5; roundTrip++) await client.request("/echo", roundTrip);
  assert.equal(await client.request("/strays"), 1);
  assert.equal(asked, 1);
});

test("a hook that throws is reported and harms nothing", async (t) => {
  const { client, next } = connect(t, { onMessage: async (data) => Promise.reject(new Error(data)) });
  client.send("/echo", "from the hook");
  assert.equal((await next("error")).message, "from the hook");
  assert.equal(await client.request("/echo", 1), 1);
});

test("binary frames are read as JSON, and what is no envelope is reported", async (t) => {
  const { client, next } = connect(t);
  for (const frame of ["plain words", "null", "[1]", "7"]) {
    client.send("/raw", frame);
    assert.equal((await next("error")).message, `the server sent something other than a JSON envelope: ${frame}`);
  }
  client.send("/raw", '{"data":"bïnary"}');
  assert.equal(await next("message"), "bïnary");
});

test("bad arguments are refused by name", async (t) => {
  const { client } = connect(t);
  assert.throws(() => client.send({ path: "/echo" }), /path must be a string/);
  assert.throws(() => client.send("/echo", 1n), /BigInt/);
  await assert.rejects(client.request("/echo", 1, { timeout: -1 }), /timeout must be/);
  for (const name of ["timeout", "minDelay", "maxDelay", "maxQueued"]) {
    assert.throws(() => connect(t, { [name]: NaN }), new RegExp(`${name} must be`));
  }
  assert.throws(() => connect(t, { WebSocket: null, transports: undefined }), /WebSocket option/);
  assert.throws(() => connect(t, {}, "localhost:8080/ws"), /must start with ws:/);
});

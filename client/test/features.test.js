// What only the JavaScript client has, beside the scenarios that it shares with the Go one.
import assert from "node:assert/strict";
import { test } from "node:test";
import { ConnectionError, TimeoutError } from "../js/pollmux.js";
import { connect, server } from "./support.js";

test("a loop that falls behind gets what was kept, and then an error", async (t) => {
  const { client } = connect(t, { maxBuffered: 500 });
  const items = [];
  const loop = async () => {
    for await (const item of client.stream("/count", 100)) {
      items.push(item);
      await client.request("/echo", "the server has sent all by now");
    }
  };
  await assert.rejects(loop, new RangeError("/count: the loop fell behind (maxBuffered is 500)"));
  assert.ok(items.length > 5 && items.length < 100, `${items.length} items`);
  assert.deepEqual(items, items.map((_, i) => i + 1));
});

test("a stream times out in the queue", async (t) => {
  const { client } = connect(t, { timeout: 20 }, `${server}/unavailable`);
  await assert.rejects(client.stream("/count", 1).next(), TimeoutError);
});

test("a listener that throws is reported, and the next one still runs", async (t) => {
  const { client, next } = connect(t);
  client.on("/post", () => assert.fail("from the listener"));
  const heard = new Promise((resolve) => client.on("/post", resolve));
  client.send("/raw", '{"path":"/post","data":1}');
  assert.equal(await heard, 1);
  assert.equal((await next("error")).message, "from the listener");
});

test("bad arguments to on and follow are refused by name", async (t) => {
  const { client } = connect(t);
  assert.throws(() => client.on("/post"), /listener must be a function/);
  for (const data of ["lobby", ["lobby"], new Date()]) assert.throws(() => client.follow("/join", data), /must be an object/);
  for (const name of ["probeAfter", "probeTimeout", "maxBuffered"]) {
    assert.throws(() => connect(t, { [name]: NaN }), new RegExp(`${name} must be`));
  }
  client.close();
  assert.throws(() => client.follow("/join", {}), ConnectionError);
});

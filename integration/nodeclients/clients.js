// Run by clients_test.go, which serves SERVER_URL.
import assert from "node:assert/strict";
import { on, once } from "node:events";
import { test } from "node:test";
import { decode, encode } from "@msgpack/msgpack";
import protobuf from "protobufjs";
import WebSocket from "ws";

const schema = await protobuf.load(["../../codecs/protobuf/envelope.proto", "google/protobuf/wrappers.proto"]);
const Envelope = schema.lookupType("velaros.protobuf.Envelope");
const ErrorReply = schema.lookupType("velaros.protobuf.Error");
const StringValue = schema.lookupType("google.protobuf.StringValue");

const formats = {
  json: { encode: JSON.stringify, decode: (frame) => JSON.parse(frame) },
  msgpack: { encode: (envelope) => encode(envelope), decode: (frame) => decode(new Uint8Array(frame)) },
  protobuf: {
    encode: ({ data = {}, ...rest }) => Envelope.encode({ ...rest, data: StringValue.encode(data).finish() }).finish(),
    decode(frame, type = StringValue) {
      const { data = [], ...rest } = Envelope.toObject(Envelope.decode(frame));
      return { ...rest, data: type.toObject(type.decode(data)) };
    },
  },
};

async function connect(t, name) {
  const socket = new WebSocket(process.env.SERVER_URL, `velaros-${name}`);
  const frames = on(socket, "message", { close: ["close"] });
  t.after(() => socket.close());
  await once(socket, "open");
  assert.equal(socket.protocol, `velaros-${name}`);
  return {
    socket,
    send: (envelope) => socket.send(formats[name].encode(envelope)),
    async receive(type) {
      const [frame, binary] = (await frames.next()).value;
      assert.equal(binary, name !== "json");
      return formats[name].decode(frame, type);
    },
  };
}

for (const name of Object.keys(formats)) {
  test(`${name}: a reply carries the id, the parameter and the payload`, async (t) => {
    const client = await connect(t, name);
    for (const value of ["Zoë 😀 <&>", "x".repeat(70_000)]) {
      client.send({ id: "1", path: `/${name}/greet/héllo`, data: { value } });
      assert.deepEqual(await client.receive(), { id: "1", data: { value: `héllo, ${value}` } });
    }
  });

  test(`${name}: the client answers the server's request`, async (t) => {
    const client = await connect(t, name);
    client.send({ id: "1", path: `/${name}/ask` });
    const question = await client.receive();
    assert.deepEqual(question.data, { value: "who?" });
    client.send({ id: question.id, data: { value: "me" } });
    assert.deepEqual(await client.receive(), { id: "1", data: { value: "me" } });
  });

  test(`${name}: a ping gets its pong`, async (t) => {
    const client = await connect(t, name);
    client.send({ id: "1", event: "ping" });
    const { id, event } = await client.receive();
    assert.deepEqual([id, event], ["1", "pong"]);
  });

  test(`${name}: errors are readable and leave the connection open`, async (t) => {
    const client = await connect(t, name);
    client.socket.send(formats[name].encode({ id: "1", path: "/a", data: { value: "cut short" } }).slice(0, -3));
    const refusal = await client.receive(ErrorReply);
    assert.deepEqual([refusal.id, refusal.code], ["1", "bad_envelope"]);
    assert.match(refusal.data.error, /truncated/);
    client.send({ id: "2", path: `/${name}/fail` });
    assert.deepEqual(await client.receive(ErrorReply), { id: "2", code: "internal", data: { error: "out of stock" } });
  });
}

for (const name of ["json", "msgpack"]) {
  test(`${name}: a numeric id comes back as it was sent`, async (t) => {
    const client = await connect(t, name);
    for (const id of [0, 7, -300, 1_790_000_000_000, 2 ** 53, 0.1, 1e21]) {
      client.send({ id, path: `/${name}/greet/hi`, data: { value: "you" } });
      assert.equal((await client.receive()).id, id);
    }
  });
}

test("msgpack: JavaScript's values survive, under data or beside path", async (t) => {
  const client = await connect(t, "msgpack");
  const order = { user_id: 2 ** 40, price: 9.95, photo: Uint8Array.of(0, 255), placed: new Date(1_790_000_000_540), tags: ["a"] };
  for (const frame of [
    encode({ id: "1", path: "/order", data: order }),
    encode({ id: "1", path: "/order", ...order }),
    encode({ id: "1", path: "/order", data: order }).buffer, // longer than the message
  ]) {
    client.socket.send(frame);
    assert.deepEqual(await client.receive(), { id: "1", data: order });
  }
});

// Helpers for tests that talk to the server started by client_test.go.
import assert from "node:assert/strict";
import { randomUUID } from "node:crypto";
import { EventEmitter, on } from "node:events";
import { WebSocket } from "ws";
import { Client } from "../js/pollmux.js";

export const server = process.env.POLLMUX_URL;
assert.ok(server, "run these tests with `go test ./client`, which starts their server");

/** The runtime's own WebSocket, or the one of the ws package. */
const implementation = process.env.POLLMUX_WEBSOCKET === "ws" ? { WebSocket } : {};

/**
 * Starts a client that closes with the test. `next(kind)` resolves to the next
 * "message", "close" or "error" that its hooks saw, or to the next "open".
 */
export function connect(t, options = {}, address = `${server}/ws`) {
  const events = new EventEmitter();
  const kinds = ["open", "message", "close", "error"];
  const streams = Object.fromEntries(kinds.map((kind) => [kind, on(events, `on ${kind}`)]));
  const emit = (kind) => (value) => events.emit(`on ${kind}`, value);
  const client = new Client(address, {
    minDelay: 2,
    maxDelay: 20,
    timeout: 30_000,
    onOpen: emit("open"),
    onMessage: emit("message"),
    onClose: emit("close"),
    onError: emit("error"),
    transports: process.env.POLLMUX_OVER_HTTP && ["http"],
    ...implementation,
    ...options,
  });
  t.after(() => client.close());
  return { client, next: async (kind) => (await streams[kind].next()).value[0] };
}

/** A room name that no other test uses. */
export const freshRoom = () => randomUUID();

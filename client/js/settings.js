import { LONGEST_TIMER } from "./platform.js";

/** @import * as api from "../index.js" */

/** @typedef {ReturnType<typeof settingsOf>} Settings */

/** Checks the options that are no hooks, and fills in their defaults. @param {api.Options} options */
export function settingsOf({
  timeout = 10_000,
  minDelay = 500,
  maxDelay = 30_000,
  probeAfter = 15_000,
  probeTimeout = Math.min(timeout, 10_000),
  maxQueued = 1000,
  maxBuffered = 32 << 20,
  protocols = ["velaros-json"],
  transports = ["websocket", "http"],
  WebSocket = globalThis.WebSocket,
}) {
  const times = { timeout, minDelay, maxDelay, probeAfter, probeTimeout };
  for (const [name, value] of Object.entries(times)) checkPositive(name, value);
  for (const [name, value] of Object.entries({ maxQueued, maxBuffered })) {
    if (!(value >= 0)) throw new RangeError(`${name} must be 0 or more, not ${value}`);
  }
  if (!Array.isArray(transports) || transports.length === 0 || transports.some((name) => name !== "websocket" && name !== "http")) {
    throw new RangeError(`transports must be a list of "websocket" and "http", not ${JSON.stringify(transports)}`);
  }
  return { ...times, maxQueued, maxBuffered, protocols, transports, WebSocket };
}

/** @param {unknown} path */
export function checkPath(path) {
  if (typeof path !== "string") throw new TypeError(`path must be a string, not ${typeof path}`);
}

/** @param {string} name @param {unknown} value */
export function checkPositive(name, value) {
  if (typeof value !== "number" || !(value > 0)) {
    throw new RangeError(`${name} must be a positive number of milliseconds, not ${value}`);
  }
}

/** @param {Settings} settings @param {number} failures before this one */
export function backoff({ minDelay, maxDelay }, failures) {
  const ceiling = Math.min(minDelay * 2 ** failures, maxDelay, LONGEST_TIMER);
  return Math.ceil((ceiling * (1 + Math.random())) / 2);
}

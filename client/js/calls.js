import { REQUEST_PREFIX, encode } from "./envelope.js";
import { ConnectionError, MESSAGE_TOO_BIG, TimeoutError, isNotNow } from "./errors.js";
import { abortReason, after, randomKey, throwIfAborted } from "./platform.js";
import { backoff, checkPath, checkPositive } from "./settings.js";

/** @import * as api from "../index.js" */
/** @import { Connection, Outgoing } from "./connection.js" */
/** @import { Timer } from "./platform.js" */
/** @import { Session } from "./session.js" */

/**
 * @param {Session} session @param {string} prefix @param {string} path @param {unknown} data @param {string} [key]
 * @returns {Outgoing}
 */
export function newMessage(session, prefix, path, data, key) {
  checkPath(path);
  const order = session.nextID();
  const id = prefix + order;
  // The server reads a key only beside data.
  return { id, order, text: encode(key ? { id, path, key, data: data ?? null } : { id, path, data }) };
}

/**
 * @param {Session} session @param {string} path @param {unknown} data @param {api.RequestOptions} options
 * @param {Connection} [only] the one connection that may carry it
 * @returns {Promise<any>} the reply's data, of whatever type the caller says
 */
export async function sendRequest(session, path, data, { timeout = session.settings.timeout, signal, retry = false } = {}, only) {
  checkPositive("timeout", timeout);
  throwIfAborted(signal);
  const message = newMessage(session, REQUEST_PREFIX, path, data, retry ? randomKey() : undefined);
  const askedAt = performance.now();
  /** @type {unknown[]} Why it was repeated. */
  const failures = [];
  /** @type {Timer} */
  let deadline;
  /** @type {Timer} */
  let pause;
  let abort = () => {};
  /** @type {(() => void) | undefined} */
  let stopListening;
  try {
    return await new Promise((resolve, reject) => {
      /** @param {unknown} error */
      const giveUp = (error) => {
        const wasSent = session.withdraw(message);
        reject(error);
        if (wasSent && isTimeout(error)) session.connection?.watchdog?.requestTimedOut(askedAt);
      };
      message.reject = (error) => {
        if (!retry || only || session.state === "closed" || !isWorthRepeating(message, error)) return reject(error);
        failures.push(error);
        if (error instanceof ConnectionError) return session.repost(message);
        pause = after(backoff(session.settings, failures.length - 1), () => session.repost(message));
        stopListening ??= session.hooks.states.add("", (state) => state === "closed" && reject(new ConnectionError("the client is closed")));
      };
      message.receive = (reply) => {
        resolve(reply.data);
        if (reply.event === "item") cancelStream(session, message);
      };
      abort = () => giveUp(abortReason(signal));
      signal?.addEventListener("abort", abort);
      deadline = after(timeout, () => giveUp(timeoutError(session, message, path, timeout, failures.pop())));
      if (only) only.write(message);
      else session.post(message);
    });
  } finally {
    clearTimeout(deadline);
    clearTimeout(pause);
    stopListening?.();
    signal?.removeEventListener("abort", abort);
  }
}

/** Ends a stream, wherever it has got to. @param {Session} session @param {Outgoing} message */
export function cancelStream(session, message) {
  if (session.withdraw(message)) session.connection?.tell({ id: message.id, event: "cancel" });
}

/**
 * @param {Session} session @param {Outgoing} message @param {string} path @param {number} timeout
 * @param {unknown} [cause] why its last try failed, if it was repeated
 */
export function timeoutError(session, message, path, timeout, cause) {
  if (cause instanceof Error) return new TimeoutError(`${path}: no result after ${timeout} ms (last try: ${cause.message})`, { cause });
  const obstacle = session.obstacle(message);
  return new TimeoutError(`${path}: ${obstacle ? `not sent (${obstacle})` : "no reply"} after ${timeout} ms`);
}

/** A message that is too big would end every connection. @param {Outgoing} message @param {unknown} error */
function isWorthRepeating(message, error) {
  return error instanceof ConnectionError ? error.code !== MESSAGE_TOO_BIG || !message.wasLongest : isNotNow(error);
}

/** True of our own timeouts, and of those of AbortSignal.timeout. @param {unknown} error */
function isTimeout(error) {
  return error instanceof Error && error.name === "TimeoutError";
}

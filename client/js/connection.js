import { LEAVE_PREFIX, PROBE_PREFIX, REQUEST_PREFIX, SEND_PREFIX, decode, encode, replyError } from "./envelope.js";
import { ConnectionError, closedError } from "./errors.js";
import { Watchdog } from "./watchdog.js";

/** @import * as api from "../index.js" */
/** @import { Envelope } from "./envelope.js" */
/** @import { Link } from "./link.js" */
/** @import { Session } from "./session.js" */
/** @import { Answers } from "./watchdog.js" */

/**
 * A message on its way out. If it has `receive`, its replies are awaited.
 * @typedef {object} Outgoing
 * @property {string} id
 * @property {string} text
 * @property {number} order its place among all that the client was asked to send
 * @property {(reply: Envelope) => void} [receive] gets each item, and the reply unless that is an error
 * @property {(error: unknown) => void} [reject]
 * @property {boolean} [isFollow]
 * @property {boolean} [wasLongest] of all on the connection that ended before its reply
 * @property {number} [sentAt]
 * @property {number} [behind] for a follow that was sent: when the latest message that it may overtake was sent
 */

const REMEMBERED_REQUESTS = 1024;

/** One attempt to connect and, if it succeeds, the messages in flight on its link. */
export class Connection {
  /** @type {Link | undefined} */
  link;
  /** @type {Watchdog | undefined} From the handshake on, unless probes are off. */
  watchdog;
  /** @type {number | undefined} When onOpen finished. */
  readyAt;
  /** @type {Map<string, Outgoing>} Requests that were sent and are not yet answered. */
  awaited = new Map();
  #session;
  #ended = false;
  #lastSendAt = -Infinity;
  #longestMessage = 0;
  /** @type {Set<string>} The ids of the server's latest requests, oldest first. */
  #answered = new Set();

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
  }

  get isOpen() {
    return !this.#ended && (this.link?.isOpen() ?? false);
  }

  /** @param {Answers} expected @param {() => void} giveUp */
  watch(expected, giveUp) {
    const ping = () => this.tell({ id: PROBE_PREFIX + this.#session.nextID(), event: "ping" });
    this.watchdog = new Watchdog(this, this.#session.settings, expected, { ping, giveUp });
  }

  /** @param {Outgoing} message */
  write(message) {
    if (!this.isOpen) throw new ConnectionError("this connection has ended");
    this.link?.send(message.text);
    message.sentAt = performance.now();
    this.#longestMessage = Math.max(this.#longestMessage, message.text.length);
    if (message.isFollow) message.behind = Math.max(this.#lastSendAt, this.awaitedCalls().pop()?.sentAt ?? -Infinity);
    if (message.receive) {
      this.awaited.set(message.id, message);
    } else {
      this.#lastSendAt = message.sentAt;
      this.watchdog?.sent();
    }
  }

  /** The awaited messages that are no follows. */
  awaitedCalls() {
    return [...this.awaited.values()].filter(({ isFollow }) => !isFollow);
  }

  /** Sends a frame that means nothing on a later connection. @param {object} envelope */
  tell(envelope) {
    if (this.isOpen) this.link?.send(encode(envelope));
  }

  /** @param {unknown} frame */
  receive(frame) {
    if (this.#ended) return;
    this.watchdog?.heard();
    const { rooms, hooks } = this.#session;
    const envelope = decode(frame);
    const { id, event, data } = envelope;
    if (!id) return rooms.receive(envelope);
    if (id.startsWith(PROBE_PREFIX)) return this.watchdog?.answered(event === "pong");

    const error = replyError(envelope);
    if (id.startsWith(LEAVE_PREFIX)) return rooms.leaveAnswered(envelope, !error);
    if (id.startsWith(SEND_PREFIX)) return error ? hooks.report(error) : rooms.receive(envelope);
    if (!id.startsWith(REQUEST_PREFIX)) return this.#answer(id, data);

    const request = this.awaited.get(id);
    if (event !== "item") this.awaited.delete(id);
    return error ? request?.reject?.(error) : request?.receive?.(envelope);
  }

  /** Closes the link, and fails what waits for a reply. @param {api.Closure} closure */
  end(closure) {
    this.#ended = true;
    this.link?.close();
    for (const request of this.awaited.values()) {
      request.wasLongest = request.text.length === this.#longestMessage;
      request.reject?.(closedError(closure, " before the reply"));
    }
  }

  /** @param {string} id @param {unknown} question */
  async #answer(id, question) {
    // The server may reply to an answer that came too late. Answering that would never end.
    if (this.#answered.has(id)) return;
    this.#answered.add(id);
    if (this.#answered.size > REMEMBERED_REQUESTS) {
      const [oldest] = this.#answered;
      this.#answered.delete(oldest);
    }

    const { hooks } = this.#session;
    try {
      if (!hooks.options.onRequest) throw new Error("the client has no onRequest hook");
      this.tell({ id, data: (await hooks.options.onRequest(question)) ?? null });
    } catch (error) {
      hooks.report(error);
      this.tell({ id, data: { error: error instanceof Error ? error.message : String(error) } });
    }
  }
}

import { NORMAL_CLOSURE, abnormal } from "./errors.js";
import { after } from "./platform.js";

/** @import * as api from "../index.js" */
/** @import { Link, LinkEvents } from "./link.js" */
/** @import { Timer } from "./platform.js" */

const DEFAULT_PROTOCOL = "velaros-json";
const BATCH_LENGTH = 21_000; // of a send with several lines; in UTF-8 that is within 64 KiB
const REPEAT_DELAYS = [0, 100, 400, 1000]; // before a request that failed is made again; then the link ends
const OVERLAP_DELAY = 250; // while the server still holds a request that failed here
const GOODBYE_TIME = 2000;
const TOO_BIG = 1009;

/**
 * How long to wait for a request that the server does not hold, at 8 characters a millisecond. One
 * that takes longer may have met a pooled connection that has died, and is made again.
 * @param {number} length @param {number} failures
 */
const patience = (length, failures) => (failures + 1) * (4000 + length / 8);

/** An answer other than 200. */
class StatusError extends Error {
  /** @param {number} status */
  constructor(status) {
    super(`the server answered ${status}`);
    this.status = status;
  }
}

/**
 * A link over plain HTTP requests, as docs/protocol.md describes.
 * @implements {Link}
 */
export class PollingLink {
  /** @type {api.Transport} */
  transport = "http";
  /** The status of a refused opening, or 0. */
  refusal = 0;
  #url;
  /** @type {Record<string, string>} */
  #headers = {};
  #timeout;
  #events;
  /** @type {Set<AbortController>} */
  #requests = new Set();
  /** @type {"opening" | "open" | "closing" | "ended"} */
  #state = "opening";
  #id = "";
  /** @type {string[]} Lines that the server has not counted. A send is in flight while there are any. */
  #unsent = [];
  #unsentLength = 0;
  #sent = 0;
  /** @type {Timer} Ends a close that makes no progress. */
  #timer;

  /** @param {{timeout: number}} settings @param {string} url @param {string[]} protocols @param {LinkEvents} events */
  constructor({ timeout }, url, protocols, events) {
    this.#url = `${url.replace("ws", "http")}${url.includes("?") ? "&" : "?"}pollmux=`;
    const offer = [protocols].flat().join(", ");
    if (offer !== DEFAULT_PROTOCOL) this.#headers["Pollmux-Protocol"] = offer;
    this.#timeout = timeout;
    this.#events = events;
    this.#run().catch((error) => this.#fail(error));
  }

  isOpen() {
    return this.#state === "open";
  }

  unsent() {
    return this.#unsentLength;
  }

  /** @param {string} frame JSON, which has no line feed */
  send(frame) {
    this.#queue(`t${frame}\n`);
  }

  close() {
    if (this.#state === "opening") this.abort();
    if (this.#state !== "open") return;
    this.#state = "closing";
    this.#queue(`c${JSON.stringify({ code: NORMAL_CLOSURE })}\n`);
    this.#expectProgress();
  }

  /** Tries to tell the server, which would otherwise keep the session for a while. */
  abort() {
    if (this.#state === "ended") return;
    this.#end();
    if (this.#id) this.#post("session", `${this.#id} end 0\n`, GOODBYE_TIME).catch(() => {});
  }

  #end() {
    this.#state = "ended";
    clearTimeout(this.#timer);
    for (const request of this.#requests) request.abort();
  }

  #expectProgress() {
    clearTimeout(this.#timer);
    this.#timer = after(this.#timeout, () => this.abort());
  }

  /** @param {unknown} error */
  #fail(error) {
    const status = error instanceof StatusError ? error.status : 0;
    if (this.#state === "opening") this.refusal = status;
    this.#lose(status === 413 ? { code: TOO_BIG, reason: "the request was too large" } : abnormal(status ? `the server answered ${status}` : ""));
  }

  /** @param {api.Closure} closure */
  #lose(closure) {
    if (this.#state === "ended") return;
    this.abort();
    this.#events.close(closure);
  }

  /** @returns {Promise<string[]>} */
  #open(failures = 0) {
    return this.#post("open", "", patience(0, failures)).catch((error) => {
      if (error.name !== "AbortError" || this.#state !== "opening") throw error;
      return this.#open(failures + 1);
    });
  }

  async #run() {
    const [head] = await this.#open();
    if (this.#state !== "opening") return;
    [this.#id] = head.split(" ");
    this.#state = "open";
    this.#events.open();
    for (let seen = 0; ; ) {
      // While it is closing, polls only keep the server taking the sends, which judge the link.
      const [answered, ...lines] = await this.#ask("poll", seen).catch((error) => (this.isOpen() ? Promise.reject(error) : []));
      if (!answered) return;
      seen += lines.length;
      for (const line of lines) {
        this.#receive(line);
        await null; // as between a WebSocket's events, what awaits one message runs before the next
      }
    }
  }

  /** @param {string} line */
  #receive(line) {
    if (!this.isOpen()) return;
    const [kind, payload] = [line[0], line.slice(1)];
    if (kind === "t") this.#events.message(payload);
    if (kind === "b" || kind === "e") this.#events.message(Uint8Array.from(atob(payload), (byte) => byte.charCodeAt(0)).buffer);
    if (kind === "c") this.#lose(JSON.parse(payload));
  }

  /** @param {string} line */
  #queue(line) {
    this.#unsentLength += line.length;
    if (this.#unsent.push(line) === 1) this.#sendAll().catch((error) => this.#fail(error));
  }

  async #sendAll() {
    await null; // lines that are queued together leave together
    while (this.#unsent.length > 0) {
      let [lines] = this.#unsent;
      for (let i = 1; i < this.#unsent.length && lines.length + this.#unsent[i].length <= BATCH_LENGTH; i++) lines += this.#unsent[i];
      const [head] = await this.#ask("send", this.#sent, lines);
      const counted = Number(head) - this.#sent;
      if (!(counted >= 0 && counted <= this.#unsent.length)) throw new Error("the server has miscounted");
      for (const line of this.#unsent.splice(0, counted)) this.#unsentLength -= line.length;
      this.#sent += counted;
      if (this.#state === "closing" && counted > 0) this.#expectProgress();
    }
    if (this.#state === "closing") this.#end();
  }

  /** Makes a request of the session, and repeats it if it was lost on the way. @param {string} op @param {number} number */
  async #ask(op, number, lines = "") {
    for (let failures = 0; this.#state !== "ended"; ) {
      try {
        const within = op === "poll" ? Infinity : patience(lines.length, failures); // a poll is the watchdog's to judge
        return await this.#post("session", `${this.#id} ${op} ${number}\n${lines}`, within);
      } catch (error) {
        const status = error instanceof StatusError ? error.status : 0;
        const isEarly = status === 409 || status === 429;
        const isFinal = status >= 400 && status < 500 && status !== 408;
        if (!isEarly && (isFinal || failures === REPEAT_DELAYS.length)) throw error;
        await new Promise((resolve) => after(isEarly ? OVERLAP_DELAY : REPEAT_DELAYS[failures++], () => resolve(null)));
      }
    }
    throw new Error("the link has ended");
  }

  /**
   * Returns what follows "ok " on the answer's first line, and its other whole lines.
   * @param {string} purpose @param {string} body @param {number} within milliseconds
   */
  async #post(purpose, body, within) {
    const request = new AbortController();
    const timer = after(within, () => request.abort());
    const keepalive = this.#state === "closing" && body.length <= BATCH_LENGTH; // outlives a page that closes
    this.#requests.add(request);
    try {
      const response = await fetch(this.#url + purpose, { method: "POST", headers: this.#headers, body, credentials: "include", keepalive, signal: request.signal });
      const text = await response.text();
      if (response.status !== 200) throw new StatusError(response.status);
      const lines = text.slice(3).split("\n").slice(0, -1);
      if (!text.startsWith("ok ") || lines.length === 0) throw new Error("the answer is not from the HTTP transport");
      return lines;
    } finally {
      clearTimeout(timer);
      this.#requests.delete(request);
    }
  }
}

import { after } from "./platform.js";

/** @import { Connection } from "./connection.js" */
/** @import { Timer } from "./platform.js" */

const SENDS_PER_PING = 64;

/** @typedef {"never" | "in turn" | "at once"} Answers "In turn" is with any reply but a pong: it can wait behind a handler. */

/**
 * Finds out that a connection has died in silence. Some servers never answer a ping, so it sends
 * one at the start, and takes silence for death only if the server is known to answer, or owes a reply.
 */
export class Watchdog {
  #connection;
  #settings;
  #actions;
  /** @type {Answers} What it relies on. */
  #expected;
  /** @type {Answers} What this connection has shown. */
  #seen = "never";
  /** @type {"listening" | "probing"} */
  #state = "listening";
  #heardAt = -Infinity;
  #sendsSincePing = 0;
  #timeoutsInSilence = 0;
  /** @type {Timer} */
  #timer;

  /**
   * @param {Connection} connection @param {{probeAfter: number, probeTimeout: number}} settings
   * @param {Answers} expected @param {{ping(): void, giveUp(): void}} actions
   */
  constructor(connection, settings, expected, actions) {
    this.#connection = connection;
    this.#settings = settings;
    this.#expected = expected;
    this.#actions = actions;
  }

  start() {
    if (this.#expected !== "never") return this.#demandAnswer();
    this.#ping();
    this.#listenFor(this.#settings.probeAfter);
  }

  /** Counts a message that gets no reply. Pings among them show a slow server working through its backlog. */
  sent() {
    if (++this.#sendsSincePing >= SENDS_PER_PING && (this.#expected !== "never" || this.#seen !== "never")) this.#ping();
  }

  heard() {
    this.#heardAt = performance.now();
    this.#timeoutsInSilence = 0;
    if (this.#state === "probing") this.#listenFor(this.#settings.probeAfter);
  }

  /** @param {boolean} withPong */
  answered(withPong) {
    this.#seen = withPong ? "at once" : "in turn";
    if (this.#sendsSincePing < SENDS_PER_PING) this.#expected = this.#seen;
    else this.#ping(); // behind a backlog with no pings in it, which must not be taken for silence
  }

  probe() {
    if (this.#expected !== "never") this.#demandAnswer();
  }

  /** @param {number} askedAt */
  requestTimedOut(askedAt) {
    if (this.#heardAt > askedAt) return;
    // A link that died before its first pong looks like a server that knows no pings. There, one
    // timeout may be a route that never replies.
    this.#timeoutsInSilence++;
    if (this.#heardAt === -Infinity || this.#timeoutsInSilence > 1) this.#demandAnswer();
    else this.probe();
  }

  /** Returns how this connection answered. */
  stop() {
    clearTimeout(this.#timer);
    return this.#seen;
  }

  #ping() {
    this.#sendsSincePing = 0;
    this.#actions.ping();
  }

  /** @param {number} delay */
  #listenFor(delay) {
    this.#state = "listening";
    clearTimeout(this.#timer);
    this.#timer = after(delay, () => {
      const { probeAfter } = this.#settings;
      const left = this.#heardAt + probeAfter - performance.now();
      if (left > 0) this.#listenFor(left);
      else if (this.#expected !== "never" || [...this.#connection.awaited.values()].some(({ isFollow }) => isFollow)) this.#demandAnswer();
      else this.#listenFor(probeAfter);
    });
  }

  #demandAnswer() {
    if (this.#state === "probing") return;
    this.#state = "probing";
    clearTimeout(this.#timer);
    this.#ping();
    const { awaited, link } = this.#connection;
    const ahead = this.#expected === "at once" ? [] : this.#connection.awaitedCalls();
    // The wait has two halves. After a pause of the whole page, the first timer can fire
    // before an answer that has arrived is read.
    /** @param {number} halves @param {number} unsent */
    const wait = (halves, unsent) => {
      if (halves === 0) return this.#actions.giveUp();
      this.#timer = after(this.#settings.probeTimeout / 2, () => {
        const stillUnsent = link?.unsent() ?? 0;
        const excused = stillUnsent < unsent || ahead.some(({ id }) => awaited.has(id));
        wait(excused ? 2 : halves - 1, stillUnsent);
      });
    };
    wait(2, 0);
  }
}

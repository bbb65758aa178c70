// The pollmux client. index.d.ts documents the API, and tsc holds this file to it.
// It is one file so that a server can serve it at any path, with no build step.

/** @import * as api from "./index.js" */

/**
 * A frame from the server. An absent string is "".
 * @typedef {object} Envelope
 * @property {string} id
 * @property {string} path
 * @property {string} event
 * @property {string} room
 * @property {string} pos
 * @property {string} code
 * @property {unknown} data
 * @property {number} size the length of the frame
 */

/**
 * A message on its way out. If it has `receive`, its replies are awaited.
 * @typedef {object} Outgoing
 * @property {string} id
 * @property {string} text
 * @property {number} order its place among all that the client was asked to send
 * @property {(reply: Envelope) => void} [receive] gets each item, and the reply unless that is an error
 * @property {(error: unknown) => void} [reject]
 * @property {boolean} [isFollow]
 */

/**
 * One attempt to connect, and the connection if it succeeds.
 * @typedef {object} Link
 * @property {api.WebSocketLike} [socket]
 * @property {number} [readyAt] when onOpen finished
 * @property {Watchdog} [watchdog] from the handshake on, unless probes are off
 * @property {Map<string, Outgoing>} awaited requests sent and not yet answered
 * @property {Set<string>} answered ids of the server's latest requests, oldest first
 */

// Every message carries an id, because the server invents one when it replies to a message
// without, and that reply would look like a request. The server's own ids are UUIDs.
const SEND_PREFIX = "s:";
const REQUEST_PREFIX = "r:";
const PROBE_PREFIX = "p:";

const SOCKET_OPEN = 1;
const NORMAL_CLOSURE = 1000;
const ABNORMAL_CLOSURE = 1006;
const LONGEST_TIMER = 2 ** 31 - 1; // setTimeout fires at once beyond this
const STABLE_AFTER = 5000; // a connection that lasts this many milliseconds resets the backoff
const REMEMBERED_REQUESTS = 1024;
const SENDS_PER_PING = 64;
const NOT_NOW = ["busy", "timeout"]; // the codes that refuse nothing

/** @implements {api.ReplyError} */
export class ReplyError extends Error {
  name = "ReplyError";

  /** @param {string} message @param {Record<string, string>[]} [fields] @param {string | number} [code] */
  constructor(message, fields, code) {
    super(message);
    this.fields = fields ?? [];
    this.code = code;
  }
}

export class TimeoutError extends Error {
  name = "TimeoutError";
}

export class ConnectionError extends Error {
  name = "ConnectionError";
}

/** @implements {api.Client} */
export class Client {
  #address;
  #options;
  #settings;
  /** @type {Link | undefined} Events of any other link are stale and ignored. */
  #link;
  /** @type {Set<Outgoing>} In order of sending. */
  #queue = new Set();
  /** @type {ReturnType<typeof setTimeout> | undefined} Ends the handshake, or the backoff. */
  #timer;
  /** @type {Map<string, Set<{listener: (data: any, origin: api.Origin) => unknown}>>} By path. */
  #listeners = new Map();
  #rooms = new Rooms({
    nextID: () => ++this.#lastID,
    post: (message) => this.#link && this.state === "open" && this.#write(this.#link, message),
    delay: (failures) => backoff(this.#settings, failures),
    guard: (hook) => this.#guard(hook),
    report: (error) => this.#report(error),
  });
  /** @type {Answers} How the last connection answered pings, and so the next is expected to. */
  #answers = "never";
  #stopWaking;
  #failures = 0;
  #lastID = 0;
  #closed = false;

  /** @param {ConstructorParameters<typeof api.Client>[0]} address @param {api.Options} options */
  constructor(address, options = {}) {
    this.#address = typeof address === "function" ? address : constant(socketURL(address));
    this.#options = options;
    this.#settings = settingsOf(options);
    this.#stopWaking = onWake(() => this.#wake());
    this.#connect();
  }

  get state() {
    if (this.#closed) return "closed";
    return this.#link?.readyAt !== undefined && this.#isOpen(this.#link) ? "open" : "connecting";
  }

  /** @type {api.Sender["send"]} */
  send(path, data) {
    this.#post(this.#encode(SEND_PREFIX, path, data));
  }

  /** @type {api.Sender["request"]} */
  request(path, data, options) {
    return this.#request((message) => this.#post(message), path, data, options);
  }

  /**
   * @template Item
   * @param {string} path @param {unknown} [data] @param {api.StreamOptions} options
   * @returns {AsyncGenerator<Item, void, undefined>}
   */
  async *stream(path, data, { signal } = {}) {
    signal?.throwIfAborted();
    const { timeout, maxBuffered } = this.#settings;
    const message = this.#encode(REQUEST_PREFIX, path, data);
    const items = new ItemBuffer();
    const cancel = () => this.#withdraw(message) && this.#cancel(message.id);
    /** @param {unknown} error */
    const giveUp = (error) => {
      cancel();
      items.fail(error);
    };
    message.reject = giveUp;
    message.receive = (reply) => {
      // A route that is no stream gives its reply as the only item.
      if (reply.event === "item" || (reply.data ?? null) !== null) items.add(reply);
      if (reply.event !== "item") items.end();
      else if (items.size > maxBuffered) giveUp(new RangeError(`${path}: the loop fell behind (maxBuffered is ${maxBuffered})`));
    };
    const abort = () => giveUp(signal?.reason);
    const timer = after(timeout, () => this.#queue.has(message) && giveUp(this.#timeoutError(message, path, timeout)));
    signal?.addEventListener("abort", abort);
    try {
      this.#post(message);
      for await (const item of items) {
        signal?.throwIfAborted();
        yield /** @type {Item} */ (item);
      }
    } finally {
      cancel();
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** @type {api.Client["on"]} */
  on(path, listener) {
    checkPath(path);
    if (typeof listener !== "function") throw new TypeError(`listener must be a function, not ${typeof listener}`);
    const entry = { listener };
    const entries = this.#listeners.get(path) ?? new Set();
    this.#listeners.set(path, entries.add(entry));
    return () => {
      if (entries.delete(entry) && entries.size === 0) this.#listeners.delete(path);
    };
  }

  /** @type {api.Client["follow"]} */
  follow(path, data, options = {}) {
    checkPath(path);
    if (this.#closed) throw new ConnectionError("the client is closed");
    return this.#rooms.follow(path, data, options);
  }

  close() {
    if (!this.#closed) this.#end({ code: NORMAL_CLOSURE, reason: "" }, false);
  }

  /** @param {string} prefix @param {string} path @param {unknown} data @returns {Outgoing} */
  #encode(prefix, path, data) {
    checkPath(path);
    const order = ++this.#lastID;
    const id = prefix + order;
    return { id, order, text: JSON.stringify({ id, path, data }) };
  }

  /**
   * @template Reply
   * @param {(message: Outgoing) => void} post
   * @param {string} path @param {unknown} data @param {api.RequestOptions} options
   * @returns {Promise<Reply>}
   */
  async #request(post, path, data, { timeout = this.#settings.timeout, signal } = {}) {
    checkPositive("timeout", timeout);
    signal?.throwIfAborted();
    const message = this.#encode(REQUEST_PREFIX, path, data);
    const askedAt = performance.now();
    /** @param {unknown} error */
    const giveUp = (error) => {
      const wasSent = this.#withdraw(message);
      message.reject?.(error);
      if (wasSent && isTimeout(error)) this.#link?.watchdog?.requestTimedOut(askedAt);
    };
    const abort = () => giveUp(signal?.reason);
    const timer = after(timeout, () => giveUp(this.#timeoutError(message, path, timeout)));
    signal?.addEventListener("abort", abort);
    try {
      return await new Promise((resolve, reject) => {
        message.reject = reject;
        message.receive = (reply) => {
          this.#withdraw(message);
          resolve(/** @type {Reply} */ (reply.data));
          if (reply.event === "item") this.#cancel(message.id);
        };
        post(message);
      });
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener("abort", abort);
    }
  }

  /** Forgets a message, and tells whether the server has it and has not finished replying. @param {Outgoing} message */
  #withdraw(message) {
    this.#queue.delete(message);
    return this.#link?.awaited.delete(message.id) ?? false;
  }

  /** @param {string} id of a stream */
  #cancel(id) {
    if (this.#link) this.#tell(this.#link, JSON.stringify({ id, event: "cancel" }));
  }

  /** @param {Outgoing} message @param {string} path @param {number} timeout */
  #timeoutError(message, path, timeout) {
    const problem = this.#queue.has(message) ? `not sent (${this.#obstacle()})` : "no reply";
    return new TimeoutError(`${path}: ${problem} after ${timeout} ms`);
  }

  #obstacle() {
    return this.#link && this.#isOpen(this.#link)
      ? "onOpen is still running; inside it, use the connection that it is given"
      : "no connection";
  }

  /** @param {Outgoing} message */
  #post(message) {
    if (this.#closed) throw new ConnectionError("the client is closed");
    if (this.#link && this.state === "open") {
      this.#write(this.#link, message);
    } else if (this.#queue.size < this.#settings.maxQueued) {
      this.#queue.add(message);
    } else {
      throw new ConnectionError(`not connected, and the queue is full (maxQueued is ${this.#settings.maxQueued})`);
    }
  }

  /** @param {Link} link @param {Outgoing} message */
  #write(link, message) {
    if (!this.#isOpen(link)) throw new ConnectionError("this connection has ended");
    link.socket?.send(message.text);
    if (message.receive) link.awaited.set(message.id, message);
    else link.watchdog?.sent();
  }

  /** Sends a frame that means nothing on a later connection. @param {Link} link @param {string} text */
  #tell(link, text) {
    if (this.#isOpen(link)) link.socket?.send(text);
  }

  /** @param {Link} link */
  #isOpen(link) {
    return link === this.#link && link.socket?.readyState === SOCKET_OPEN;
  }

  async #connect() {
    /** @type {Link} */
    const link = { awaited: new Map(), answered: new Set() };
    this.#link = link;
    this.#timer = after(this.#settings.timeout, () => this.#lose(link, abnormal("the handshake timed out")));
    try {
      // The first await keeps every hook from running before the constructor has returned.
      const url = socketURL(await Promise.resolve().then(this.#address));
      const { protocols, WebSocket } = this.#settings;
      const offer = typeof protocols === "function" ? await protocols() : protocols;
      if (link !== this.#link) return;
      const socket = new WebSocket(url, offer);
      link.socket = socket;
      socket.binaryType = "arraybuffer";
      socket.addEventListener("open", () => this.#open(link));
      socket.addEventListener("message", ({ data }) => this.#guard(() => this.#receive(link, data)));
      socket.addEventListener("close", ({ code, reason }) => this.#lose(link, { code, reason }));
      // Some runtimes send no close event after a failed handshake.
      socket.addEventListener("error", () => this.#lose(link, abnormal("")));
    } catch (error) {
      this.#fail(link, error, "could not connect");
    }
  }

  /** @param {Link} link */
  async #open(link) {
    if (link !== this.#link) return;
    clearTimeout(this.#timer);
    if (this.#settings.probeAfter !== Infinity) link.watchdog = this.#watch(link);
    /** @param {Outgoing} message */
    const post = (message) => this.#write(link, message);
    try {
      await this.#options.onOpen?.({
        send: (path, data) => post(this.#encode(SEND_PREFIX, path, data)),
        request: (path, data, options) => this.#request(post, path, data, options),
      });
    } catch (error) {
      // A socket that is already closing will report the server's own code.
      if (this.#isOpen(link)) this.#fail(link, error, "onOpen failed");
      return;
    }
    if (!this.#isOpen(link)) return;
    link.readyAt = performance.now();
    // In the order of the calls, so that "leave" and then "follow" still means that.
    for (const message of [...this.#rooms.requests(), ...this.#queue].sort((a, b) => a.order - b.order)) {
      if (!this.#isOpen(link)) break;
      this.#queue.delete(message);
      post(message);
    }
    // Not sooner: a server that knows no pings may insist that the first message is a login.
    if (link === this.#link) link.watchdog?.start();
  }

  /** @param {Link} link */
  #watch(link) {
    return new Watchdog(link, this.#settings, this.#answers, {
      ping: () => this.#tell(link, JSON.stringify({ id: PROBE_PREFIX + ++this.#lastID, event: "ping" })),
      giveUp: () => {
        this.#lose(link, abnormal("the server went silent"));
        link.socket?.terminate?.();
      },
    });
  }

  /** The page woke or went online: its connection may be dead, and a new one may now succeed. */
  #wake() {
    if (this.#link) return this.#link.watchdog?.probe();
    clearTimeout(this.#timer);
    this.#connect();
  }

  /** @param {Link} link @param {unknown} frame */
  #receive(link, frame) {
    if (link !== this.#link) return;
    link.watchdog?.heard();
    const envelope = decode(frame);
    const { id, event, data } = envelope;
    if (!id) return this.#push(envelope);
    if (id.startsWith(PROBE_PREFIX)) return link.watchdog?.answered(event === "pong");

    const error = replyError(envelope);
    if (id.startsWith(SEND_PREFIX)) return error ? this.#report(error) : this.#push(envelope);
    if (!id.startsWith(REQUEST_PREFIX)) return this.#answer(link, id, data);

    const request = link.awaited.get(id);
    if (event !== "item") link.awaited.delete(id);
    return error ? request?.reject?.(error) : request?.receive?.(envelope);
  }

  /** Hands on a frame that answers no request. @param {Envelope} envelope */
  #push(envelope) {
    const { path, room, data } = envelope;
    const event = room && envelope.event; // without a room, it is the application's own key
    if (event === "presence") {
      const { list, count } = this.#rooms.updatePresence(room, /** @type {PresenceChange} */ (data));
      return this.#options.onPresence?.(room, list, count);
    }
    const follow = envelope.pos && !envelope.id ? this.#rooms.followOf(room) : undefined;
    if (follow && !follow.advance(envelope.pos)) return;
    if (event === "missed") return follow?.hooks.onMissed?.();
    if (event && event !== "item") return;

    const origin = { path: path || undefined, room: room || undefined };
    const entries = this.#listeners.get(path);
    if (!entries) return follow?.hooks.onMessage ? follow.hooks.onMessage(data, origin) : this.#options.onMessage?.(data);
    for (const entry of [...entries]) {
      if (entries.has(entry)) this.#guard(() => entry.listener(data, origin));
    }
  }

  /** @param {Link} link @param {string} id @param {unknown} data */
  async #answer(link, id, data) {
    // The server may reply to an answer that came too late. Answering that would never end.
    if (link.answered.has(id)) return;
    link.answered.add(id);
    if (link.answered.size > REMEMBERED_REQUESTS) {
      const [oldest] = link.answered;
      link.answered.delete(oldest);
    }

    let text;
    try {
      if (!this.#options.onRequest) throw new Error("the client has no onRequest hook");
      text = JSON.stringify({ id, data: (await this.#options.onRequest(data)) ?? null });
    } catch (error) {
      text = JSON.stringify({ id, data: { error: error instanceof Error ? error.message : String(error) } });
      this.#report(error);
    }
    this.#tell(link, text);
  }

  /** @param {Link} link @param {unknown} error @param {string} reason */
  #fail(link, error, reason) {
    if (link === this.#link) this.#report(error);
    this.#lose(link, abnormal(reason));
  }

  /** @param {Link} link @param {api.Closure} closure */
  #lose(link, closure) {
    if (link !== this.#link) return;
    let retry = closure.code !== NORMAL_CLOSURE;
    this.#guard(() => (retry = this.#options.shouldReconnect?.(closure) ?? retry));
    if (link === this.#link) this.#end(closure, retry);
  }

  /** @param {api.Closure} closure @param {boolean} retry */
  #end(closure, retry) {
    const link = this.#link;
    this.#link = undefined;
    this.#closed = !retry;
    clearTimeout(this.#timer);
    if (link?.watchdog) this.#answers = link.watchdog.stop();
    link?.socket?.close(NORMAL_CLOSURE);
    this.#rooms.disconnect();

    const cause = `connection closed (${`${closure.code} ${closure.reason}`.trim()})`;
    for (const request of link?.awaited.values() ?? []) {
      request.reject?.(new ConnectionError(`${cause} before the reply`));
    }
    const retryIn = retry ? this.#nextDelay(link) : null;
    if (retryIn === null) {
      this.#stopWaking();
      this.#discardQueue(cause);
    } else {
      this.#timer = after(retryIn, () => this.#connect());
    }
    this.#guard(() => this.#options.onClose?.({ ...closure, retryIn }));
  }

  /** @param {Link | undefined} link the one that ended */
  #nextDelay(link) {
    if (link?.readyAt !== undefined && performance.now() - link.readyAt >= STABLE_AFTER) this.#failures = 0;
    return backoff(this.#settings, this.#failures++);
  }

  /** @param {string} cause */
  #discardQueue(cause) {
    let sends = 0;
    for (const { reject } of this.#queue) {
      if (reject) reject(new ConnectionError(`${cause} before the request was sent`));
      else sends++;
    }
    this.#queue.clear();
    if (sends > 0) this.#report(new ConnectionError(`${cause}; queued messages not sent: ${sends}`));
  }

  /** Runs a hook at once, and reports what it throws or rejects with. @param {() => unknown} hook */
  async #guard(hook) {
    try {
      await hook();
    } catch (error) {
      this.#report(error);
    }
  }

  /** @param {unknown} error */
  #report(error) {
    try {
      if (this.#options.onError) this.#options.onError(error);
      else console.error("pollmux:", error);
    } catch (failure) {
      console.error("pollmux: onError threw", failure, "while handling", error);
    }
  }
}

/** The items of a stream that its loop has not taken yet. */
class ItemBuffer {
  /** The length of their frames, together. */
  size = 0;
  /** @type {Envelope[]} */
  #items = [];
  /** @type {(() => void) | undefined} Once set, no more items come. It returns or throws. */
  #finish;
  #notify = () => {};

  /** @param {Envelope} item */
  add(item) {
    this.#items.push(item);
    this.size += item.size;
    this.#notify();
  }

  end(finish = () => {}) {
    this.#finish ??= finish;
    this.#notify();
  }

  /** @param {unknown} error thrown after the items that came before it */
  fail(error) {
    this.end(() => {
      throw error;
    });
  }

  async *[Symbol.asyncIterator]() {
    while (this.#items.length > 0 || !this.#finish) {
      if (this.#items.length === 0) await new Promise((resolve) => (this.#notify = () => resolve(null)));
      for (const { data, size } of this.#items.splice(0)) {
        this.size -= size;
        yield data;
      }
    }
    this.#finish();
  }
}

/** @typedef {"never" | "in turn" | "at once"} Answers "In turn" is with any reply but a pong: it can wait behind a handler. */

/**
 * Finds out that a connection has died in silence. Some servers never answer a ping, so it sends
 * one at the start, and takes silence for death only if the server is known to answer, or owes a reply.
 */
class Watchdog {
  #link;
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
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;

  /**
   * @param {Link} link @param {{probeAfter: number, probeTimeout: number}} settings
   * @param {Answers} expected @param {{ping(): void, giveUp(): void}} actions
   */
  constructor(link, settings, expected, actions) {
    this.#link = link;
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
    if (this.#heardAt === -Infinity) this.#demandAnswer(); // it may have died before the first ping
    else if (this.#heardAt <= askedAt) this.probe();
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
      else if (this.#expected !== "never" || [...this.#link.awaited.values()].some(({ isFollow }) => isFollow)) this.#demandAnswer();
      else this.#listenFor(probeAfter);
    });
  }

  #demandAnswer() {
    if (this.#state === "probing") return;
    this.#state = "probing";
    clearTimeout(this.#timer);
    this.#ping();
    const { awaited, socket } = this.#link;
    const ahead = this.#expected === "at once" ? [] : [...awaited.values()].filter(({ isFollow }) => !isFollow);
    // The wait has two halves. After a pause of the whole page, the first timer can fire
    // before an answer that has arrived is read.
    /** @param {number} halves @param {number} unsent */
    const wait = (halves, unsent) => {
      if (halves === 0) return this.#actions.giveUp();
      this.#timer = after(this.#settings.probeTimeout / 2, () => {
        const stillUnsent = socket?.bufferedAmount ?? 0;
        const excused = stillUnsent < unsent || ahead.some(({ id }) => awaited.has(id));
        wait(excused ? 2 : halves - 1, stillUnsent);
      });
    };
    wait(2, 0);
  }
}

/**
 * What Rooms needs of its client.
 * @typedef {object} Host
 * @property {() => number} nextID
 * @property {(message: Outgoing) => void} post sends if the client is open, and otherwise does nothing
 * @property {(failures: number) => number} delay
 * @property {(hook: () => unknown) => void} guard
 * @property {(error: unknown) => void} report
 */

/** @typedef {{full?: boolean, count: number, join?: api.Present[], leave?: string[]}} PresenceChange */

/** One call of `follow`. */
class Follow {
  /** @type {string | undefined} */
  name;
  /** @type {"waiting" | "live" | "stopped"} Waiting is for the reply to its latest request. */
  state = "waiting";
  starts = 0;
  /** Since the last start. */
  failures = 0;
  /** @type {ReturnType<typeof setTimeout> | undefined} Asks again. */
  retry;

  /** @param {string} path @param {unknown} data @param {api.FollowOptions<any>} hooks @param {number} order */
  constructor(path, data, hooks, order) {
    this.path = path;
    this.data = JSON.parse(JSON.stringify(data ?? {}));
    if (typeof this.data !== "object" || Array.isArray(this.data)) {
      throw new TypeError("the data of a follow must be an object, so that since can be added to it");
    }
    this.hooks = hooks;
    this.position = hooks.since || undefined;
    this.order = order;
  }

  /** Moves to the position of a frame, unless the frame is to be ignored. @param {string} position */
  advance(position) {
    if (this.state === "live") this.position = position;
    return this.state === "live";
  }
}

/** The rooms that a client follows, and who is present in those that it watches. */
class Rooms {
  #host;
  /** @type {Set<Follow>} Those that have not stopped. */
  #follows = new Set();
  /** @type {Map<string, Follow>} By room. A stopped one stays while its connection does, to silence the room. */
  #owners = new Map();
  /** @type {Map<string, Map<string, api.Present>>} By room, then by ref. */
  #present = new Map();

  /** @param {Host} host */
  constructor(host) {
    this.#host = host;
  }

  /** @param {string} path @param {unknown} data @param {api.FollowOptions<any>} hooks @returns {api.Room} */
  follow(path, data, hooks) {
    const follow = new Follow(path, data, hooks, this.#host.nextID());
    this.#follows.add(follow);
    this.#host.post(this.#request(follow));
    return {
      get name() {
        return follow.name;
      },
      get position() {
        return follow.position;
      },
      stop: () => void this.#stop(follow),
    };
  }

  /** What a new connection has to send. */
  requests() {
    return [...this.#follows].map((follow) => this.#request(follow));
  }

  /** @param {string} room */
  followOf(room) {
    return this.#owners.get(room);
  }

  disconnect() {
    this.#present.clear();
    for (const follow of this.#follows) {
      follow.state = "waiting";
      clearTimeout(follow.retry);
    }
    for (const [room, { state }] of this.#owners) if (state === "stopped") this.#owners.delete(room);
  }

  /** @param {string} room @param {PresenceChange} change */
  updatePresence(room, { full, count, join = [], leave = [] }) {
    const present = full ? new Map() : (this.#present.get(room) ?? new Map());
    for (const ref of leave) present.delete(ref);
    for (const entry of join) present.set(entry.ref, entry);
    if (present.size !== count) present.clear(); // a large room has only a count
    this.#present.set(room, present);
    return { list: [...present.values()], count };
  }

  /** @param {Follow} follow @returns {Outgoing} */
  #request(follow) {
    const { path, order, position } = follow;
    const id = REQUEST_PREFIX + this.#host.nextID();
    follow.state = "waiting";
    return {
      id,
      order,
      isFollow: true,
      text: JSON.stringify({ id, path, data: position ? { ...follow.data, since: position } : follow.data }),
      receive: (reply) => this.#start(follow, reply),
      reject: (error) => error instanceof ReplyError && this.#refused(follow, error),
    };
  }

  /** @param {Follow} follow @param {ReplyError} error */
  #refused(follow, error) {
    if (follow.state === "stopped" || !NOT_NOW.includes(String(error.code))) return this.#fail(follow, error);
    follow.retry = after(this.#host.delay(follow.failures++), () => this.#host.post(this.#request(follow)));
    this.#host.report(error);
  }

  /** @param {Follow} follow @param {Envelope} reply */
  #start(follow, { event, room, pos }) {
    if (room) this.#claim(follow, room);
    if (follow.state === "stopped") return;
    follow.state = "live";
    follow.failures = 0;
    follow.position = pos || follow.position;
    const { hooks } = follow;
    const restored = follow.starts++ > 0;
    if (!room && !restored && hooks.onMessage) {
      this.#host.report(new Error(`${follow.path} replied without calling Follow, so this follow's onMessage gets nothing`));
    }
    this.#host.guard(() => hooks.onStart?.());
    // A route that merely joins has no history to fill the gap from.
    if (event === "missed" || (!room && restored)) this.#host.guard(() => follow.state === "stopped" || hooks.onMissed?.());
  }

  /**
   * The server keeps one follow of a room, the one that it answered last. Here the one that was made last wins.
   * @param {Follow} follow @param {string} room
   */
  #claim(follow, room) {
    if (follow.name !== undefined && this.#owners.get(follow.name) === follow) this.#owners.delete(follow.name);
    follow.name = room;
    const rival = this.#owners.get(room);
    const replaced = new Error(`a later follow of the room ${room} replaced this one`);
    if (rival && rival.state !== "stopped" && (follow.state === "stopped" || rival.order > follow.order)) {
      if (rival.state === "live") this.#host.post(this.#request(rival));
      this.#fail(follow, replaced);
    } else {
      this.#owners.set(room, follow);
      if (rival) this.#fail(rival, replaced);
    }
  }

  /** @param {Follow} follow */
  #stop(follow) {
    follow.state = "stopped";
    clearTimeout(follow.retry);
    return this.#follows.delete(follow);
  }

  /** @param {Follow} follow @param {unknown} error */
  #fail(follow, error) {
    if (!this.#stop(follow)) return;
    if (follow.hooks.onError) this.#host.guard(() => follow.hooks.onError?.(error));
    else this.#host.report(error);
  }
}

/** Calls action when the page wakes or goes online. Returns the function that ends this. @param {() => void} action */
function onWake(action) {
  const { document } = globalThis;
  const listener = () => document?.visibilityState === "hidden" || action();
  /** @param {"addEventListener" | "removeEventListener"} method */
  const apply = (method) => {
    globalThis[method]?.("online", action);
    document?.[method]?.("resume", action);
    document?.[method]?.("visibilitychange", listener);
  };
  apply("addEventListener");
  return () => apply("removeEventListener");
}

/** @param {api.Options} options */
function settingsOf({
  timeout = 10_000,
  minDelay = 500,
  maxDelay = 30_000,
  probeAfter = 15_000,
  probeTimeout = Math.min(timeout, 10_000),
  maxQueued = 1000,
  maxBuffered = 32 << 20,
  protocols = ["velaros-json"],
  WebSocket = globalThis.WebSocket,
}) {
  const times = { timeout, minDelay, maxDelay, probeAfter, probeTimeout };
  for (const [name, value] of Object.entries(times)) checkPositive(name, value);
  for (const [name, value] of Object.entries({ maxQueued, maxBuffered })) {
    if (!(value >= 0)) throw new RangeError(`${name} must be 0 or more, not ${value}`);
  }
  if (!WebSocket) throw new TypeError("this runtime has no WebSocket: pass one as the WebSocket option");
  return { ...times, maxQueued, maxBuffered, protocols, WebSocket };
}

/** @param {unknown} path */
function checkPath(path) {
  if (typeof path !== "string") throw new TypeError(`path must be a string, not ${typeof path}`);
}

/** @param {string} name @param {unknown} value */
function checkPositive(name, value) {
  if (typeof value !== "number" || !(value > 0)) {
    throw new RangeError(`${name} must be a positive number of milliseconds, not ${value}`);
  }
}

/** @param {api.Address} address */
function socketURL(address) {
  const url = new URL(address, globalThis.document?.baseURI ?? globalThis.location?.href);
  if (!/^(ws|http)s?:$/.test(url.protocol)) {
    throw new TypeError(`the address must start with ws://, wss://, http:// or https://, not ${url.protocol}`);
  }
  url.hash = "";
  return url.href.replace(/^http/, "ws");
}

/** @param {unknown} frame @returns {Envelope} */
function decode(frame) {
  const text = typeof frame === "string" ? frame : new TextDecoder().decode(/** @type {ArrayBuffer} */ (frame));
  try {
    const envelope = JSON.parse(text);
    if (typeof envelope !== "object" || Array.isArray(envelope)) throw new TypeError("not an object");
    const [id, path, event, room, pos, code] = ["id", "path", "event", "room", "pos", "code"].map((key) => String(envelope[key] ?? ""));
    return { id, path, event: path ? "" : event, room, pos, code, data: envelope.data, size: text.length };
  } catch (cause) {
    throw new TypeError(`the server sent something other than a JSON envelope: ${text.slice(0, 80)}`, { cause });
  }
}

/** Recognises the server's error forms, and not an item, or data that merely has an error field. @param {Envelope} reply */
function replyError({ event, code, data }) {
  if (event) return undefined;
  const { error, fields, code: inner, ...others } = Object(typeof data === "object" ? data : null);
  if (code) return new ReplyError(typeof error === "string" ? error : code, fields, code);
  const isError = typeof error === "string" && Object.keys(others).length === 0 && typeof inner !== "object" && typeof inner !== "boolean";
  return isError ? new ReplyError(error, fields, inner) : undefined;
}

/** True of our own timeouts, and of those of AbortSignal.timeout. @param {unknown} error */
function isTimeout(error) {
  return error instanceof Error && error.name === "TimeoutError";
}

/** @param {{minDelay: number, maxDelay: number}} settings @param {number} failures before this one */
function backoff({ minDelay, maxDelay }, failures) {
  const ceiling = Math.min(minDelay * 2 ** failures, maxDelay, LONGEST_TIMER);
  return Math.ceil((ceiling * (1 + Math.random())) / 2);
}

/** @param {string} reason @returns {api.Closure} */
function abnormal(reason) {
  return { code: ABNORMAL_CLOSURE, reason };
}

/** @param {number} delay @param {() => void} action */
function after(delay, action) {
  return delay > LONGEST_TIMER ? undefined : setTimeout(action, delay);
}

/** @param {string} value */
function constant(value) {
  return () => value;
}

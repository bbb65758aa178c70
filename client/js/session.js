import { socketURL } from "./address.js";
import { newMessage, sendRequest } from "./calls.js";
import { Connection } from "./connection.js";
import { SEND_PREFIX } from "./envelope.js";
import { ConnectionError, NORMAL_CLOSURE, TimeoutError, abnormal, closedError } from "./errors.js";
import { Hooks } from "./hooks.js";
import { Dialer } from "./link.js";
import { after, onWake } from "./platform.js";
import { Rooms } from "./rooms.js";
import { backoff, settingsOf } from "./settings.js";

/** @import * as api from "../index.js" */
/** @import { Outgoing } from "./connection.js" */
/** @import { Timer } from "./platform.js" */
/** @import { Answers } from "./watchdog.js" */

const STABLE_AFTER = 5000; // a connection that lasts this many milliseconds resets the backoff
const OPEN_HOOK_ADVICE = "inside it, use the connection that it is given";

/** Keeps a client connected, and queues its messages while it is not. */
export class Session {
  /** @type {Connection | undefined} Events of any other connection are stale and ignored. */
  connection;
  #address;
  #dialer;
  /** @type {"unused" | "running" | "closed"} */
  #phase = "unused";
  /** @type {api.Client["state"]} What the listeners were told last. */
  #announced = "connecting";
  /** @type {Set<Outgoing>} */
  #queue = new Set();
  /** @type {Timer} Ends the handshake, onOpen or the backoff. */
  #timer;
  /** @type {Answers} How the last connection answered pings, and so the next is expected to. */
  #answers = "never";
  #stopWaking = () => {};
  #failures = 0;
  #lastID = 0;

  /** @param {ConstructorParameters<typeof api.Client>[0]} address @param {api.Options} options */
  constructor(address, options) {
    this.#address = address;
    this.settings = settingsOf(options);
    this.#dialer = new Dialer(this.settings);
    this.hooks = new Hooks(options);
    this.rooms = new Rooms(this);
  }

  /** @returns {api.Client["state"]} */
  get state() {
    if (this.#phase === "closed") return "closed";
    return this.connection?.readyAt !== undefined && this.connection.isOpen ? "open" : "connecting";
  }

  nextID() {
    return ++this.#lastID;
  }

  /** Begins to connect, unless it has. Throws if the client is closed, or can never connect from here. */
  start() {
    if (this.#phase === "closed") throw new ConnectionError("the client is closed");
    if (this.#phase === "running") return;
    if (typeof this.#address !== "function") this.#address = socketURL(this.#address);
    this.#dialer.check();
    this.#phase = "running";
    this.#stopWaking = onWake((event) => this.#wake(event));
    this.#connect();
  }

  close() {
    if (this.#phase !== "closed") this.#end({ code: NORMAL_CLOSURE, reason: "" }, null);
  }

  /** Sends now, or queues within maxQueued. @param {Outgoing} message */
  post(message) {
    this.start();
    if (this.state !== "open" && this.#queue.size >= this.settings.maxQueued) {
      throw new ConnectionError(`not connected, and the queue is full (maxQueued is ${this.settings.maxQueued})`);
    }
    this.repost(message);
  }

  /** Sends now or queues a message that was accepted before. @param {Outgoing} message */
  repost(message) {
    if (this.state === "open") this.connection?.write(message);
    else this.#queue.add(message);
  }

  /** Forgets a message, and tells whether the server has it and has not finished replying. @param {Outgoing} message */
  withdraw(message) {
    this.#queue.delete(message);
    return this.connection?.awaited.delete(message.id) ?? false;
  }

  /** Says what keeps a message in the queue, or "" if it is not there. @param {Outgoing} message */
  obstacle(message) {
    if (!this.#queue.has(message)) return "";
    return this.connection?.isOpen ? `onOpen is still running; ${OPEN_HOOK_ADVICE}` : "no connection";
  }

  async #connect() {
    const connection = new Connection(this);
    this.connection = connection;
    this.#setTimer(this.settings.timeout, () => this.#lose(connection, abnormal("the handshake timed out")));
    try {
      await null; // so that no hook runs before the constructor has returned
      const [address, { protocols }] = [this.#address, this.settings];
      const url = socketURL(typeof address === "function" ? await address() : address);
      const offer = typeof protocols === "function" ? await protocols() : protocols;
      if (connection !== this.connection) return;
      connection.link = this.#dialer.open(url, offer, {
        open: () => this.#open(connection),
        message: (frame) => this.hooks.guard(() => connection.receive(frame)),
        close: (closure) => this.#lose(connection, closure),
      });
    } catch (error) {
      this.#fail(connection, error, "could not connect");
    }
  }

  /** @param {Connection} connection */
  async #open(connection) {
    if (connection !== this.connection) return;
    if (this.settings.probeAfter !== Infinity) {
      connection.watch(this.#answers, () => {
        this.#lose(connection, abnormal("the server went silent"));
        connection.link?.abort();
      });
    }
    try {
      await this.#runOpenHook(connection);
    } catch (error) {
      // A link that is already closing will report the server's own code.
      if (connection.isOpen) this.#fail(connection, error, "onOpen failed");
      return;
    }
    if (!connection.isOpen) return;
    clearTimeout(this.#timer);
    connection.readyAt = performance.now();
    // In the order of the calls, so that "leave" and then "follow" still means that.
    const messages = [...this.rooms.requests(), ...this.#queue].sort((a, b) => a.order - b.order);
    // The first ping is the second message. A server that knows no pings may insist that the
    // first is a login, and one that slows this client must have seen a ping to say that it is alive.
    this.#flush(connection, messages.slice(0, 1));
    if (connection.isOpen) connection.watchdog?.start();
    this.#flush(connection, messages.slice(1));
    this.#announce();
  }

  /** @param {Connection} connection @param {Outgoing[]} messages */
  #flush(connection, messages) {
    for (const message of messages) {
      if (!connection.isOpen) break;
      this.#queue.delete(message);
      connection.write(message);
    }
  }

  /** The hook has `timeout` after each of its requests, which have their own. @param {Connection} connection */
  #runOpenHook(connection) {
    const { timeout } = this.settings;
    const allowTime = () => {
      if (connection !== this.connection || connection.readyAt !== undefined) return;
      this.#setTimer(timeout, () => {
        if (connection.awaited.size > 0) return;
        this.#fail(connection, new TimeoutError(`onOpen has not finished after ${timeout} ms; ${OPEN_HOOK_ADVICE}`), "onOpen failed");
      });
    };
    allowTime();
    return this.hooks.options.onOpen?.({
      send: (path, data) => connection.write(newMessage(this, SEND_PREFIX, path, data)),
      request: (path, data, options) => sendRequest(this, path, data, options, connection).finally(allowTime),
    });
  }

  /** The connection may be dead, and a new one may now succeed. @param {"online" | "awake"} event */
  #wake(event) {
    if (!this.connection) this.#connect();
    else if (event === "online" && !this.connection.isOpen) this.#end(abnormal("the network changed"), 1); // a hook may take 0 for the end
    else this.connection.watchdog?.probe();
  }

  /** @param {Connection} connection @param {unknown} error @param {string} reason */
  #fail(connection, error, reason) {
    if (connection === this.connection) this.hooks.report(error);
    this.#lose(connection, abnormal(reason));
  }

  /** @param {Connection} connection @param {api.Closure} closure */
  #lose(connection, closure) {
    if (connection !== this.connection) return;
    let retry = closure.code !== NORMAL_CLOSURE;
    this.hooks.guard(() => (retry = this.hooks.options.shouldReconnect?.(closure) ?? retry));
    if (connection !== this.connection) return;
    if (performance.now() - (connection.readyAt ?? Infinity) >= STABLE_AFTER) this.#failures = 0;
    this.#end(closure, retry ? backoff(this.settings, this.#failures++) : null);
  }

  /** @param {api.Closure} closure @param {number | null} retryIn */
  #end(closure, retryIn) {
    const { connection } = this;
    this.connection = undefined;
    if (retryIn === null) this.#phase = "closed";
    clearTimeout(this.#timer);
    if (connection?.watchdog) this.#answers = connection.watchdog.stop();
    connection?.end(closure);
    if (retryIn === null) {
      this.#stopWaking();
      this.#discardQueue(closure);
    } else {
      this.#setTimer(retryIn, () => this.#connect());
    }
    this.rooms.disconnect();
    this.#announce();
    this.hooks.guard(() => this.hooks.options.onClose?.({ ...closure, retryIn }));
  }

  /** @param {api.Closure} closure */
  #discardQueue(closure) {
    let sends = 0;
    for (const { reject } of this.#queue) {
      if (reject) reject(closedError(closure, " before the request was sent"));
      else sends++;
    }
    this.#queue.clear();
    if (sends > 0) this.hooks.report(closedError(closure, `; queued messages not sent: ${sends}`));
  }

  #announce() {
    if (this.#announced === this.state) return;
    this.#announced = this.state;
    this.hooks.states.call("", this.state);
  }

  /** @param {number} delay @param {() => void} action */
  #setTimer(delay, action) {
    clearTimeout(this.#timer);
    this.#timer = after(delay, action);
  }
}

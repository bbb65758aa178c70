import { encode } from "./envelope.js";

/** @import * as api from "../index.js" */
/** @import { Envelope } from "./envelope.js" */
/** @import { Timer } from "./platform.js" */

/**
 * "asking": its request is on the way, or waits for a connection.
 * "pausing": the server could not serve it, and it will ask again.
 * "repeating": the server replays, for another follow of the room, what this one has had.
 * @typedef {"asking" | "pausing" | "live" | "repeating" | "stopped"} FollowState
 */

/** One call of `follow`. */
export class Follow {
  /** @type {string | undefined} The room's, once the server has replied. */
  name;
  /** @type {FollowState} */
  state = "asking";
  started = false;
  /** Since the last start. */
  failures = 0;
  /** Once it has stopped, a message sent since this time may be a call of the application's own leave route. */
  leavingSince = performance.now();
  /** @type {Timer} Asks again. */
  #timer;

  /** @param {string} path @param {unknown} data @param {api.FollowOptions<any>} hooks @param {number} order */
  constructor(path, data, hooks, order) {
    this.path = path;
    this.data = JSON.parse(encode(data ?? {}));
    if (typeof this.data !== "object" || Array.isArray(this.data)) {
      throw new TypeError("the data of a follow must be an object, so that since can be added to it");
    }
    this.hooks = hooks;
    this.position = hooks.since || undefined;
    this.order = order;
  }

  /** Whether the server has accepted it on this connection. */
  get isAccepted() {
    return this.state === "live" || this.state === "repeating";
  }

  /** @param {FollowState} state @param {Timer} [timer] that runs while it lasts */
  enter(state, timer) {
    clearTimeout(this.#timer);
    this.state = state;
    this.#timer = timer;
  }

  /** Moves to the position of a frame, and tells whether the frame is for this follow. @param {Envelope} frame */
  advance({ pos, event }) {
    if (this.state === "repeating" && (pos === this.position || event === "missed")) {
      this.enter("live");
      if (pos === this.position) return false;
    }
    if (this.state === "live") this.position = pos;
    return this.state === "live";
  }
}

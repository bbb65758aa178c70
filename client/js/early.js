import { after } from "./platform.js";

/** @import { Envelope } from "./envelope.js" */
/** @import { Follow } from "./follow.js" */
/** @import { Timer } from "./platform.js" */
/** @import { Settings } from "./settings.js" */

/**
 * A route may join its room before it calls Follow, and only the reply tells which room that is.
 * Until then this holds the messages of kept rooms that nobody follows, because the replay may
 * bring them again. It gives up after `timeout`, or at `maxBuffered`.
 */
export class EarlyFrames {
  #settings;
  #deliver;
  /** @type {Set<Follow>} Those whose first reply has not come. */
  #unanswered = new Set();
  /** @type {Envelope[]} */
  #frames = [];
  #size = 0;
  /** @type {Timer} */
  #timer;

  /** @param {Settings} settings @param {(frame: Envelope) => void} deliver */
  constructor(settings, deliver) {
    this.#settings = settings;
    this.#deliver = deliver;
  }

  /** @param {Follow} follow */
  expect(follow) {
    this.#unanswered.add(follow);
  }

  /** Delivers a frame now or later, unless a follow replays it. @param {Envelope} frame */
  add(frame) {
    this.#frames.push(frame);
    this.#size += frame.size;
    if (this.#unanswered.size === 0 || this.#size > this.#settings.maxBuffered) this.#release();
    else this.#timer ??= after(this.#settings.timeout, () => this.#release());
  }

  /** @param {Follow} follow before it takes the reply's position @param {Envelope} [reply] unless it was refused */
  answered(follow, reply) {
    const own = this.#frames.filter(({ room }) => room === reply?.room);
    this.#frames = this.#frames.filter(({ room }) => room !== reply?.room);
    // What came up to the start of a follow "from now" is not replayed.
    const before = follow.position || follow.state === "stopped" ? 0 : own.findIndex(({ pos }) => pos === reply?.pos) + 1;
    own.slice(0, before).forEach(this.#deliver);
    if (this.#unanswered.delete(follow) && this.#unanswered.size === 0) this.#release();
  }

  /** Forgets the follows, and returns the frames. */
  clear() {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#size = 0;
    this.#unanswered.clear();
    return this.#frames.splice(0);
  }

  #release() {
    this.clear().forEach(this.#deliver);
  }
}

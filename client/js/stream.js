import { cancelStream, newMessage, timeoutError } from "./calls.js";
import { REQUEST_PREFIX } from "./envelope.js";
import { abortReason, after, throwIfAborted } from "./platform.js";

/** @import * as api from "../index.js" */
/** @import { Envelope } from "./envelope.js" */
/** @import { Session } from "./session.js" */

/**
 * @param {Session} session @param {string} path @param {unknown} data @param {api.StreamOptions} options
 * @returns {AsyncGenerator<any, void, undefined>} the items, of whatever type the caller says
 */
export async function* openStream(session, path, data, { signal } = {}) {
  throwIfAborted(signal);
  const { timeout, maxBuffered } = session.settings;
  const message = newMessage(session, REQUEST_PREFIX, path, data);
  const items = new ItemBuffer();
  /** @param {unknown} error */
  const giveUp = (error) => {
    cancelStream(session, message);
    items.fail(error);
  };
  message.reject = giveUp;
  message.receive = (reply) => {
    clearTimeout(timer); // its reader may never come back to end the loop
    // A route that is no stream gives its reply as the only item.
    if (reply.event === "item" || (reply.data ?? null) !== null) items.add(reply);
    if (reply.event !== "item") items.end();
    else if (items.size > maxBuffered) giveUp(new RangeError(`${path}: the loop fell behind (maxBuffered is ${maxBuffered})`));
  };
  const abort = () => giveUp(abortReason(signal));
  const timer = after(timeout, () => session.obstacle(message) && giveUp(timeoutError(session, message, path, timeout)));
  signal?.addEventListener("abort", abort);
  try {
    session.post(message);
    for await (const item of items.take()) {
      throwIfAborted(signal);
      yield item;
    }
  } finally {
    cancelStream(session, message);
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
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

  async *take() {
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

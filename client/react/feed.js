const BATCH = 10; // milliseconds: a burst of messages costs one render

/**
 * A growing list and its state, as a store for useSyncExternalStore. Making one has no effect:
 * its work runs while its one component is subscribed.
 * @template {object} State
 */
export class Feed {
  #work;
  #keep;
  /** @type {unknown[]} What came since the snapshot. */
  #fresh = [];
  /** @type {ReturnType<typeof setTimeout> | undefined} */
  #timer;
  #notify = () => {};
  /** @type {State & {list: unknown[], dropped: number}} */
  #first;
  /** @type {State & {list: unknown[], dropped: number}} */
  #snapshot;

  /**
   * @param {State} state @param {number} keep
   * @param {(feed: Feed<State>, unsubscribed: AbortSignal) => void} work
   */
  constructor(state, keep, work) {
    if (!(keep >= 0)) throw new RangeError(`keep must be 0 or more, not ${keep}`);
    /** The newest, which React may not have seen. */
    this.state = state;
    this.#keep = keep;
    this.#work = work;
    this.#snapshot = this.#first = { ...state, list: [], dropped: 0 };
  }

  /** How many entries were ever added. */
  get total() {
    return this.#snapshot.dropped + this.#snapshot.list.length + this.#fresh.length;
  }

  getSnapshot = () => this.#snapshot;

  getServerSnapshot = () => this.#first;

  /** @param {() => void} notify */
  subscribe = (notify) => {
    const subscription = new AbortController();
    this.#notify = notify;
    // StrictMode subscribes, unsubscribes and subscribes again at once. Only the last may reach the server.
    Promise.resolve().then(() => subscription.signal.aborted || this.#work(this, subscription.signal));
    return () => {
      this.#notify = () => {};
      subscription.abort();
    };
  };

  /** @param {Partial<State>} change */
  set(change) {
    this.state = { ...this.state, ...change };
    this.#publish();
  }

  /** @param {unknown} entry */
  add(entry) {
    this.#fresh.push(entry);
    this.#timer ??= setTimeout(() => this.#publish(), BATCH);
  }

  clear() {
    this.#fresh = [];
    this.#snapshot = this.#first;
    this.#publish();
  }

  #publish() {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    let { list, dropped } = this.#snapshot;
    if (this.#fresh.length > 0) {
      list = list.concat(this.#fresh.splice(0));
      dropped += list.splice(0, Math.max(0, list.length - this.#keep)).length;
    }
    this.#snapshot = { ...this.state, list, dropped };
    this.#notify();
  }
}

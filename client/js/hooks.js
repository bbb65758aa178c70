/** @import * as api from "../index.js" */

/** The application's hooks and listeners, and the only way in which they are called. */
export class Hooks {
  /** By path. @type {Listeners<[data: any, origin: api.Origin]>} */
  pushes = new Listeners(this);
  /** By room. @type {Listeners<[list: api.Present<any>[], count: number]>} */
  presence = new Listeners(this);
  /** All under the name "". @type {Listeners<[state: api.Client["state"]]>} */
  states = new Listeners(this);

  /** @param {api.Options} options */
  constructor(options) {
    this.options = options;
  }

  /** Runs a hook at once, and reports what it throws or rejects with. @param {() => unknown} hook */
  async guard(hook) {
    try {
      await hook();
    } catch (error) {
      this.report(error);
    }
  }

  /** @param {unknown} error */
  report(error) {
    try {
      if (this.options.onError) this.options.onError(error);
      else console.error("pollmux:", error);
    } catch (failure) {
      console.error("pollmux: onError threw", failure, "while handling", error);
    }
  }
}

/** @template {unknown[]} Arguments */
class Listeners {
  #hooks;
  /** @type {Map<string, Set<{listener: (...values: Arguments) => unknown}>>} */
  #byName = new Map();

  /** @param {Hooks} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
  }

  /** Returns the function that removes the listener. @param {string} name @param {(...values: Arguments) => unknown} listener */
  add(name, listener) {
    if (typeof listener !== "function") throw new TypeError(`listener must be a function, not ${typeof listener}`);
    const entry = { listener };
    const entries = this.#byName.get(name) ?? new Set();
    this.#byName.set(name, entries.add(entry));
    return () => {
      if (entries.delete(entry) && entries.size === 0) this.#byName.delete(name);
    };
  }

  /** @param {string} name */
  has(name) {
    return this.#byName.has(name);
  }

  /** @param {string} name @param {Arguments} values */
  call(name, ...values) {
    const entries = this.#byName.get(name);
    for (const entry of [...(entries ?? [])]) {
      if (entries?.has(entry)) this.#hooks.guard(() => entry.listener(...values));
    }
  }
}

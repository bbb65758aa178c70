/** @import * as api from "../index.js" */
/** @import { Hooks } from "./hooks.js" */

/** @typedef {{full?: boolean, count: number, join?: api.Present[], leave?: string[]}} PresenceChange */

/** Who is present in the rooms that a connection watches. */
export class Presence {
  #hooks;
  /** @type {Map<string, api.Presence<any>>} By room. A value is replaced, never changed. */
  #rooms = new Map();

  /** @param {Hooks} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
  }

  rooms() {
    return [...this.#rooms.keys()];
  }

  /** @param {string} room */
  of(room) {
    return this.#rooms.get(room);
  }

  /** @param {string} room @param {PresenceChange} change */
  update(room, { full, count, join = [], leave = [] }) {
    if (!full && !this.#rooms.has(room) && join.length + leave.length > 0) return; // its list was dropped
    const byRef = new Map(full ? [] : this.of(room)?.list.map((entry) => [entry.ref, entry]));
    for (const ref of leave) byRef.delete(ref);
    for (const entry of join) byRef.set(entry.ref, entry);
    // A large room has only a count.
    this.#rooms.set(room, { list: byRef.size === count ? [...byRef.values()] : [], count });
  }

  /** Hands a room's list, if there is one, to the hooks. @param {string} room */
  announce(room) {
    const presence = this.of(room);
    if (!presence) return;
    this.#hooks.presence.call(room, [...presence.list], presence.count);
    this.#hooks.guard(() => this.#hooks.options.onPresence?.(room, [...presence.list], presence.count));
  }

  /** Tells the room's own listeners that its list no longer holds. @param {string} room */
  announceEnd(room) {
    this.#hooks.presence.call(room, [], 0);
  }

  /** @param {string} room */
  drop(room) {
    this.#rooms.delete(room);
  }

  clear() {
    this.#rooms.clear();
  }
}

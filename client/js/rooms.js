import { REQUEST_PREFIX, encode } from "./envelope.js";
import { ReplyError, isNotNow } from "./errors.js";
import { after } from "./platform.js";
import { Presence } from "./presence.js";
import { backoff } from "./settings.js";

/** @import * as api from "../index.js" */
/** @import { Outgoing } from "./connection.js" */
/** @import { Envelope } from "./envelope.js" */
/** @import { PresenceChange } from "./presence.js" */
/** @import { Session } from "./session.js" */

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
    this.data = JSON.parse(encode(data ?? {}));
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
export class Rooms {
  #host;
  /** @type {Set<Follow>} Those that have not stopped. */
  #follows = new Set();
  /** @type {Map<string, Follow>} By room. A stopped one stays while its connection does, to silence the room. */
  #owners = new Map();
  #present;

  /** @param {Session} host */
  constructor(host) {
    this.#host = host;
    this.#present = new Presence(host.hooks);
  }

  /** @param {string} path @param {unknown} data @param {api.FollowOptions<any>} hooks @returns {api.Room} */
  follow(path, data, hooks) {
    const follow = new Follow(path, data, hooks, this.#host.nextID());
    this.#follows.add(follow);
    this.#post(this.#request(follow));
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

  /** Hands on a frame that answers no request. @param {Envelope} envelope */
  receive(envelope) {
    const { hooks } = this.#host;
    const { path, room, data } = envelope;
    const event = room && envelope.event; // without a room, it is the application's own key
    if (event === "presence") {
      this.#present.update(room, /** @type {PresenceChange} */ (data));
      return this.#present.announce(room);
    }
    const follow = envelope.pos && !envelope.id ? this.#owners.get(room) : undefined;
    if (follow && !follow.advance(envelope.pos)) return;
    if (event === "missed") return follow?.hooks.onMissed?.();
    if (event && event !== "item") return;

    const origin = { path: path || undefined, room: room || undefined };
    if (hooks.pushes.has(path)) return hooks.pushes.call(path, data, origin);
    return follow?.hooks.onMessage ? follow.hooks.onMessage(data, origin) : hooks.options.onMessage?.(data);
  }

  /** @param {Outgoing} message */
  #post(message) {
    if (this.#host.state === "open") this.#host.connection?.write(message);
  }

  disconnect() {
    this.#present.clear();
    for (const follow of this.#follows) {
      follow.state = "waiting";
      clearTimeout(follow.retry);
    }
    for (const [room, { state }] of this.#owners) if (state === "stopped") this.#owners.delete(room);
  }

  /** @param {string} room */
  presenceOf(room) {
    return this.#present.of(room);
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
    if (follow.state === "stopped" || !isNotNow(error)) return this.#fail(follow, error);
    follow.retry = after(backoff(this.#host.settings, follow.failures++), () => this.#post(this.#request(follow)));
    this.#host.hooks.report(error);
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
      this.#host.hooks.report(new Error(`${follow.path} replied without calling Follow, so this follow's onMessage gets nothing`));
    }
    this.#host.hooks.guard(() => hooks.onStart?.());
    // A route that merely joins has no history to fill the gap from.
    if (event === "missed" || (!room && restored)) this.#host.hooks.guard(() => follow.state === "stopped" || hooks.onMissed?.());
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
      if (rival.state === "live") this.#post(this.#request(rival));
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
    if (follow.hooks.onError) this.#host.hooks.guard(() => follow.hooks.onError?.(error));
    else this.#host.hooks.report(error);
  }
}

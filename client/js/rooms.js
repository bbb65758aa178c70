import { EarlyFrames } from "./early.js";
import { LEAVE_PREFIX, REQUEST_PREFIX, encode } from "./envelope.js";
import { ReplyError, isNotNow } from "./errors.js";
import { Follow } from "./follow.js";
import { after } from "./platform.js";
import { Presence } from "./presence.js";
import { backoff } from "./settings.js";

/** @import * as api from "../index.js" */
/** @import { Outgoing } from "./connection.js" */
/** @import { Envelope } from "./envelope.js" */
/** @import { PresenceChange } from "./presence.js" */
/** @import { Session } from "./session.js" */

/**
 * The follows of one room, which the server sees as one. A room without any is silent for as long as the server may send it.
 * @typedef {object} SharedRoom
 * @property {Set<Follow>} follows the first serves the client's own hooks
 * @property {"unknown" | "follower" | "outside"} place what the connection is in the room, as far as the client knows
 * @property {number} leavingSince while it is silent, that of the follow whose stop made it so
 * @property {number} ownLeaveUntil till then, "left" may come from a leave route that a newer follow overtook
 */

const JUST_BEFORE_STOP = 100; // milliseconds; a leave route may be called on either side of stop()

/** The rooms that a client follows, and where each frame that answers no request goes. */
export class Rooms {
  #session;
  #hooks;
  #presence;
  #early;
  /** @type {Set<Follow>} Those that have not stopped. */
  #follows = new Set();
  /** @type {Map<string, SharedRoom>} By name. */
  #rooms = new Map();
  /** @type {Map<string, string>} The rooms of unanswered leave events, by id. */
  #leaving = new Map();

  /** @param {Session} session */
  constructor(session) {
    this.#session = session;
    this.#hooks = session.hooks;
    this.#presence = new Presence(session.hooks);
    this.#early = new EarlyFrames(session.settings, (frame) => this.#deliver(frame));
  }

  /** @param {string} path @param {unknown} data @param {api.FollowOptions<any>} hooks @returns {api.Room} */
  follow(path, data, hooks) {
    const follow = new Follow(path, data, hooks, this.#session.nextID());
    this.#follows.add(follow);
    this.#ask(follow);
    return {
      get name() {
        return follow.name;
      },
      get position() {
        return follow.position;
      },
      stop: () => this.#stop(follow),
    };
  }

  /** What a new connection has to send. */
  requests() {
    return [...this.#follows].map((follow) => this.#request(follow));
  }

  /** @param {string} name */
  presenceOf(name) {
    return this.#isSilent(name) ? undefined : this.#presence.of(name);
  }

  disconnect() {
    const listed = this.#presence.rooms().filter((name) => !this.#isSilent(name));
    for (const held of [this.#presence, this.#early, this.#leaving]) held.clear();
    for (const follow of this.#follows) follow.enter("asking");
    for (const [name, room] of this.#rooms) {
      if (room.follows.size === 0) this.#rooms.delete(name);
      room.place = "unknown";
      room.ownLeaveUntil = -Infinity;
    }
    for (const name of listed) this.#presence.announceEnd(name);
  }

  /** @param {Envelope} frame that answers no request */
  receive(frame) {
    const { id, room: name, pos } = frame;
    const event = name && frame.event; // without a room, it is the application's own key
    if (event === "left") return this.#takenOut(name);
    if (event === "presence") {
      this.#presence.update(name, /** @type {PresenceChange} */ (frame.data));
      return this.#isSilent(name) || this.#presence.announce(name);
    }
    if (!name || !pos || id) return this.#deliver(frame);
    const room = this.#followed(name);
    return room ? this.#share(frame, [...room.follows]) : this.#early.add(frame);
  }

  /** @param {Envelope} answer to a leave event @param {boolean} done false on a server that knows no such event */
  leaveAnswered({ id, room: stays }, done) {
    const name = this.#leaving.get(id) ?? "";
    this.#leaving.delete(id);
    this.#forgetLeftRooms();
    const room = this.#rooms.get(name);
    if (!room || !done || room.follows.size > 0) return;
    this.#presence.drop(name);
    if (!stays && room.place === "unknown" && ![...this.#leaving.values()].includes(name)) room.place = "outside";
  }

  /** Forgets those that were left too long ago for a leave route to be running. */
  #forgetLeftRooms() {
    for (const [name, { place, leavingSince }] of this.#rooms) {
      if (place === "outside" && performance.now() - leavingSince > this.#session.settings.timeout) this.#rooms.delete(name);
    }
  }

  /** Hands a frame to the client's own hooks. @param {Envelope} frame */
  #deliver(frame) {
    if (!isMessage(frame)) return;
    if (this.#hooks.pushes.has(frame.path)) this.#hooks.pushes.call(frame.path, frame.data, originOf(frame));
    else this.#hooks.guard(() => this.#hooks.options.onMessage?.(frame.data));
  }

  /** The client's own hooks get a frame once, through the first follow that leaves it to them. @param {Envelope} frame @param {Follow[]} follows */
  #share(frame, follows) {
    const hasListeners = this.#hooks.pushes.has(frame.path);
    const relay = follows.find(({ hooks }) => hasListeners || !hooks.onMessage);
    for (const follow of follows) {
      if (!follow.advance(frame)) continue;
      if (frame.event === "missed") this.#hooks.guard(() => follow.hooks.onMissed?.());
      else if (follow === relay) this.#deliver(frame);
      else if (!hasListeners && isMessage(frame)) this.#hooks.guard(() => follow.hooks.onMessage?.(frame.data, originOf(frame)));
    }
  }

  /** Undefined for a room whose frames need no follow, and none stops. @param {string} name */
  #followed(name) {
    const room = this.#rooms.get(name);
    return room?.place === "outside" ? undefined : room;
  }

  /** @param {string} name */
  #isSilent(name) {
    return this.#followed(name)?.follows.size === 0;
  }

  /** @param {Follow} follow */
  #ask(follow) {
    follow.enter("asking");
    if (this.#session.state === "open") this.#session.connection?.write(this.#request(follow));
  }

  /** @param {Follow} follow @returns {Outgoing} */
  #request(follow) {
    const { path, order, position } = follow;
    const id = REQUEST_PREFIX + this.#session.nextID();
    if (!follow.started) this.#early.expect(follow);
    /** @type {Outgoing} */
    const request = {
      id,
      order,
      isFollow: true,
      text: encode({ id, path, data: position ? { ...follow.data, since: position } : follow.data }),
      receive: (reply) => this.#start(follow, reply, request.behind),
      reject: (error) => error instanceof ReplyError && this.#refused(follow, error),
    };
    return request;
  }

  /** @param {Follow} follow @param {ReplyError} error */
  #refused(follow, error) {
    if (follow.state === "stopped" || !(isNotNow(error) || error.code === "internal")) {
      this.#early.answered(follow);
      return this.#fail(follow, error);
    }
    follow.enter("pausing", after(backoff(this.#session.settings, follow.failures++), () => this.#ask(follow)));
    this.#leaveSilentRooms();
    this.#hooks.report(error);
  }

  /** @param {Follow} follow @param {Envelope} reply @param {number} [behind] see Outgoing */
  #start(follow, reply, behind = -Infinity) {
    const { event, room: name, pos } = reply;
    this.#early.answered(follow, reply);
    const wasSilent = this.#isSilent(name);
    if (name) this.#seat(follow, reply, behind);
    if (follow.state !== "stopped") follow.enter("live");
    this.#leaveSilentRooms();
    if (follow.state === "stopped") return;

    // A route may ignore `since`, and one that merely joins has no history to fill a gap from.
    const missed = name ? event === "missed" || (follow.position ?? pos) !== pos : follow.started;
    if (!name && !follow.started && follow.hooks.onMessage) {
      this.#hooks.report(new Error(`${follow.path} replied without calling Follow, so this follow's onMessage gets nothing`));
    }
    follow.position = pos || follow.position;
    follow.started = true;
    follow.failures = 0;
    this.#hooks.guard(() => follow.hooks.onStart?.());
    if (missed && follow.isAccepted) this.#hooks.guard(() => follow.hooks.onMissed?.());
    if (wasSilent && follow.isAccepted) this.#presence.announce(name);
  }

  /**
   * The server starts a room over at each follow of it. The room's other follows skip the replay up to
   * their own position, and ask again should it never come.
   * @param {Follow} follow @param {Envelope} reply @param {number} behind
   */
  #seat(follow, { room: name, pos }, behind) {
    const known = this.#rooms.get(name);
    /** @type {SharedRoom} */
    const room = known ?? { follows: new Set(), place: "follower", leavingSince: follow.leavingSince, ownLeaveUntil: -Infinity };
    if (known?.follows.size === 0 && behind >= room.leavingSince) room.ownLeaveUntil = behind + this.#session.settings.timeout;
    this.#rooms.set(name, room);
    room.place = "follower";
    for (const other of room.follows) {
      if (!other.isAccepted) continue;
      if (other.position === pos) other.enter("live");
      else other.enter("repeating", after(this.#session.settings.timeout, () => this.#ask(other)));
    }
    if (follow.name !== name) this.#roomOf(follow)?.follows.delete(follow);
    follow.name = name;
    if (follow.state === "stopped") return;
    // The client's own hooks do not wait for a first follow that may never return.
    const [first] = room.follows;
    if (first && !first.isAccepted && first.position === pos) room.follows = new Set([follow, ...room.follows]);
    else room.follows.add(follow);
  }

  /** @param {string} name */
  #takenOut(name) {
    const wasListed = this.presenceOf(name);
    this.#presence.drop(name);
    if (wasListed) this.#presence.announceEnd(name);
    const room = this.#rooms.get(name);
    if (!room) return;
    room.place = room.follows.size === 0 ? "outside" : "unknown";
    if (room.place === "outside") return;
    const follows = [...room.follows].filter(({ isAccepted }) => isAccepted);
    if (performance.now() < room.ownLeaveUntil) return follows.forEach((follow) => this.#ask(follow));
    for (const follow of follows) this.#fail(follow, new ReplyError(`the server took this client out of the room ${name}`, [], "left"));
    if (room.follows.size === 0) this.#rooms.delete(name); // so that a later Join is heard
  }

  /** Waits while any follow is asking: it may be for the same room, and the leave would undo it. */
  #leaveSilentRooms() {
    for (const { state } of this.#follows) if (state === "asking") return;
    for (const [name, room] of this.#rooms) {
      if (room.place !== "follower" || room.follows.size > 0) continue;
      const id = LEAVE_PREFIX + this.#session.nextID();
      room.place = "unknown";
      this.#leaving.set(id, name);
      this.#session.connection?.tell({ id, room: name, event: "leave" });
    }
  }

  /** @param {Follow} follow */
  #roomOf({ name }) {
    return name === undefined ? undefined : this.#rooms.get(name);
  }

  /** @param {Follow} follow */
  #stop(follow) {
    if (follow.state === "pausing") this.#early.answered(follow);
    follow.enter("stopped");
    this.#follows.delete(follow);
    follow.leavingSince = Math.max(follow.leavingSince, performance.now() - JUST_BEFORE_STOP);
    const room = this.#roomOf(follow);
    const wasSeated = room?.follows.delete(follow);
    if (room && wasSeated) room.leavingSince = follow.leavingSince;
    this.#leaveSilentRooms();
    const { name = "" } = follow;
    if (wasSeated && this.#isSilent(name) && this.#presence.of(name)) this.#presence.announceEnd(name);
  }

  /** @param {Follow} follow @param {ReplyError} error */
  #fail(follow, error) {
    if (follow.state === "stopped") return;
    this.#stop(follow);
    if (follow.hooks.onError) this.#hooks.guard(() => follow.hooks.onError?.(error));
    else this.#hooks.report(error);
  }
}

/** False of a room's events, known or not. @param {Envelope} frame */
function isMessage({ room, event }) {
  return !room || !event || event === "item";
}

/** @param {Envelope} frame @returns {api.Origin} */
function originOf({ path, room }) {
  return { path: path || undefined, room: room || undefined };
}

import { newMessage, sendRequest } from "./calls.js";
import { SEND_PREFIX } from "./envelope.js";
import { Session } from "./session.js";
import { checkPath } from "./settings.js";
import { openStream } from "./stream.js";

/** @import * as api from "../index.js" */

// Frameworks such as Vue wrap their state in a Proxy, which has no private fields, and wrap each
// object that is read through it. So a client reaches its session through a function.
const SESSION = Symbol("session");

/** @implements {api.Client} */
export class Client {
  /** @type {() => Session} */
  [SESSION];

  /** @param {ConstructorParameters<typeof api.Client>[0]} address @param {api.Options} options */
  constructor(address, options = {}) {
    const session = new Session(address, options);
    this[SESSION] = () => session;
    if (!options.lazy) session.start();
  }

  get state() {
    return this[SESSION]().state;
  }

  get transport() {
    return this[SESSION]().connection?.link?.transport;
  }

  connect() {
    this[SESSION]().start();
  }

  /** @type {api.Client["send"]} */
  send(path, data) {
    const session = this[SESSION]();
    session.post(newMessage(session, SEND_PREFIX, path, data));
  }

  /** @type {api.Client["request"]} */
  request(path, data, options) {
    return sendRequest(this[SESSION](), path, data, options);
  }

  /** @type {api.Client["stream"]} */
  stream(path, data, options) {
    return openStream(this[SESSION](), path, data, options);
  }

  /** @type {api.Client["on"]} */
  on(path, listener) {
    checkPath(path);
    return this[SESSION]().hooks.pushes.add(path, listener);
  }

  /** @type {api.Client["onState"]} */
  onState(listener) {
    return this[SESSION]().hooks.states.add("", listener);
  }

  /** @type {api.Client["onPresence"]} */
  onPresence(room, listener) {
    return this[SESSION]().hooks.presence.add(room, listener);
  }

  /** @type {api.Client["presence"]} */
  presence(room) {
    return this[SESSION]().rooms.presenceOf(room);
  }

  /** @type {api.Client["follow"]} */
  follow(path, data, options = {}) {
    checkPath(path);
    const session = this[SESSION]();
    session.start();
    return session.rooms.follow(path, data, options);
  }

  close() {
    this[SESSION]().close();
  }
}

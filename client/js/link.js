import { abnormal } from "./errors.js";
import { after } from "./platform.js";
import { PollingLink } from "./polling.js";
import { openSocket } from "./websocket.js";

/** @import * as api from "../index.js" */
/** @import { Timer } from "./platform.js" */
/** @import { Settings } from "./settings.js" */

/**
 * What carries one connection's frames. The rest of the client knows no transport.
 * @typedef {object} Link
 * @property {api.Transport} [transport] once it has opened
 * @property {() => boolean} isOpen
 * @property {() => number} unsent bytes that have not left yet
 * @property {(frame: string) => void} send only while it is open
 * @property {() => void} close with code 1000, after what was sent
 * @property {() => void} abort frees a closed link without waiting for the server
 */

/**
 * What a link tells its connection, and never before it has been returned. It may repeat `close`.
 * @typedef {object} LinkEvents
 * @property {() => void} open
 * @property {(frame: unknown) => void} message a string or an ArrayBuffer
 * @property {(closure: api.Closure) => void} close
 */

const MAX_HEAD_START = 2500; // how long a transport may hang before the next is tried beside it

/** Opens the links of one client. */
export class Dialer {
  #settings;
  /** @type {api.Transport[]} */
  #transports;
  /** Counts the attempts in which the WebSocket may have used up a token that HTTP needed. */
  #spentTokens = 0;

  /** @param {Settings} settings */
  constructor(settings) {
    this.#settings = settings;
    const canPoll = Boolean(globalThis.fetch) && Boolean(globalThis.AbortController);
    this.#transports = settings.transports.filter((transport) => transport !== "http" || canPoll);
  }

  /** Throws if links cannot be opened in this runtime. */
  check() {
    if (this.#transports.length === 0) throw new TypeError("this runtime has no fetch, which the transport http needs");
    if (this.#transports.includes("websocket") && !this.#settings.WebSocket) {
      throw new TypeError("this runtime has no WebSocket: pass one as the WebSocket option");
    }
  }

  /**
   * Returns a link that stands for the transport that opens first. Each is tried when the one
   * before has failed or hangs. If all fail, the closure is that of the preferred one.
   * @param {string} url @param {string[]} protocols @param {LinkEvents} events @returns {Link}
   */
  open(url, protocols, events) {
    const [preferred] = this.#transports;
    const isReversed = this.#spentTokens % 3 === 2; // so that the token is still fresh for the last
    const waiting = isReversed ? [...this.#transports].reverse() : [...this.#transports];
    /** @type {Set<Link>} */
    const trying = new Set();
    /** @type {Link | undefined} */
    let chosen;
    /** @type {Timer} */
    let timer;
    let failure = abnormal("");
    let isSuspect = isReversed;

    const stopTrying = () => {
      clearTimeout(timer);
      const others = [...trying];
      trying.clear();
      for (const other of others) other.close();
    };
    /** @returns {void} */
    const tryNext = () => {
      clearTimeout(timer);
      const transport = waiting.shift();
      if (!transport) {
        if (trying.size > 0) return;
        if (isSuspect) this.#spentTokens++;
        return events.close(failure);
      }
      /** @type {Link} */
      let link;
      /** @type {LinkEvents} */
      const own = {
        open: () => {
          if (!trying.delete(link)) return;
          chosen = link;
          if (transport === preferred) this.#spentTokens = 0;
          stopTrying();
          events.open();
        },
        message: (frame) => link === chosen && events.message(frame),
        close: (closure) => {
          if (link === chosen) return events.close(closure);
          if (!trying.delete(link)) return;
          if (transport === preferred) failure = closure;
          isSuspect ||= link instanceof PollingLink && [401, 403].includes(link.refusal);
          tryNext();
        },
      };
      try {
        link = transport === "http" ? new PollingLink(this.#settings, url, protocols, own) : openSocket(this.#settings, url, protocols, own);
      } catch (error) {
        if (this.#transports.length - waiting.length === 1) throw error; // the caller is still there to report it
        return tryNext();
      }
      trying.add(link);
      if (waiting.length > 0) timer = after(Math.min(this.#settings.timeout / 4, MAX_HEAD_START), tryNext);
    };
    tryNext();
    return {
      get transport() {
        return chosen?.transport;
      },
      isOpen: () => chosen?.isOpen() ?? false,
      unsent: () => chosen?.unsent() ?? 0,
      send: (frame) => chosen?.send(frame),
      close: () => (chosen ? chosen.close() : stopTrying()),
      abort: () => chosen?.abort(),
    };
  }
}

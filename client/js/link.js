import { NORMAL_CLOSURE, abnormal } from "./errors.js";

/** @import * as api from "../index.js" */
/** @import { Settings } from "./settings.js" */

/**
 * What carries one connection's frames. The rest of the client knows no WebSocket.
 * @typedef {object} Link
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

const SOCKET_OPEN = 1;

/** Throws if no link can be opened in this runtime. @param {Settings} settings */
export function checkLink({ WebSocket }) {
  if (!WebSocket) throw new TypeError("this runtime has no WebSocket: pass one as the WebSocket option");
}

/** @param {Settings} settings @param {string} url @param {string[]} protocols @param {LinkEvents} events @returns {Link} */
export function openLink({ WebSocket }, url, protocols, events) {
  const socket = new WebSocket(url, protocols);
  socket.binaryType = "arraybuffer";
  socket.addEventListener("open", () => events.open());
  socket.addEventListener("message", ({ data }) => events.message(data));
  socket.addEventListener("close", ({ code, reason }) => events.close({ code, reason: reason ?? "" }));
  // Some runtimes send no close event after a failed handshake.
  socket.addEventListener("error", () => events.close(abnormal("")));
  return {
    isOpen: () => socket.readyState === SOCKET_OPEN,
    unsent: () => socket.bufferedAmount ?? 0,
    send: (frame) => socket.send(frame),
    close: () => socket.close(NORMAL_CLOSURE),
    abort: () => socket.terminate?.(),
  };
}

import { NORMAL_CLOSURE, abnormal } from "./errors.js";

/** @import { Link, LinkEvents } from "./link.js" */
/** @import { Settings } from "./settings.js" */

const SOCKET_OPEN = 1;

/** @param {Settings} settings @param {string} url @param {string[]} protocols @param {LinkEvents} events @returns {Link} */
export function openSocket({ WebSocket }, url, protocols, events) {
  const socket = new WebSocket(url, protocols);
  socket.binaryType = "arraybuffer";
  socket.addEventListener("open", () => events.open());
  socket.addEventListener("message", ({ data }) => events.message(data));
  socket.addEventListener("close", ({ code, reason }) => events.close({ code, reason: reason ?? "" }));
  // Some runtimes send no close event after a failed handshake.
  socket.addEventListener("error", () => events.close(abnormal("")));
  return {
    transport: "websocket",
    isOpen: () => socket.readyState === SOCKET_OPEN,
    unsent: () => socket.bufferedAmount ?? 0,
    send: (frame) => socket.send(frame),
    close: () => socket.close(NORMAL_CLOSURE),
    abort: () => socket.terminate?.(),
  };
}

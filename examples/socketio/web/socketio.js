import { onSubmit, showGap, showLine, showState } from "./view.js";

/** @typedef {{room: string, pos: string}} Place */

const { io } = /** @type {typeof import("socket.io-client")} */ (/** @type {unknown} */ (globalThis));
const socket = io({ transports: new URLSearchParams(location.search).get("transports")?.split(",") ?? ["polling", "websocket"] });
let since = "";

socket.on("connect", function follow() {
  socket.emit("follow", { since }, (/** @type {Place | {error: string}} */ answer) => {
    if ("error" in answer) return setTimeout(() => socket.connected && follow(), 1000);
    since = answer.pos;
    showState("Connected");
  });
});
socket.on("disconnect", () => showState("Reconnecting…"));
socket.on("said", (/** @type {import("./view.js").Line} */ line, /** @type {Place} */ place) => {
  since = place.pos;
  showLine(line);
});
socket.on("missed", (/** @type {Place} */ place) => {
  since = place.pos;
  showGap();
});

// A line keeps its key, so trying again never says it twice.
onSubmit("socket.io", async (line) => {
  for (let tries = 0; tries < 10; tries++) {
    if ((await socket.timeout(5000).emitWithAck("say", line).catch(() => false)) === true) return;
    await new Promise((resolve) => setTimeout(resolve, 500));
  }
  throw new Error("the server did not take it");
});

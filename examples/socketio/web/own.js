import { Client } from "./pollmux.js";
import { onSubmit, showGap, showLine, showState } from "./view.js";

const client = new Client("ws", { timeout: 60_000 });
client.onState((state) => state !== "open" && showState("Reconnecting…"));
client.follow("/follow", {}, { onStart: () => showState("Connected"), onMessage: showLine, onMissed: showGap });
onSubmit("pollmux", (line) => client.request("/say", line, { retry: true }));

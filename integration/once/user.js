// The JavaScript client as a user of once_test.go. See goUser there.
import { WebSocket } from "ws";
import { Client } from "../../client/js/pollmux.js";

const { Address, First, Count, Depth } = JSON.parse(process.argv[2]);
const lines = [];
setInterval(() => lines.length > 0 && console.log(lines.splice(0).join("\n")), 20); // a write for each would take most of the time
const tell = (Kind, Number, Text) => lines.push(JSON.stringify({ Kind, Number, Text }));
const fail = (error) => tell("failed", 0, String(error));
const client = new Client(Address, { WebSocket, minDelay: 5, maxDelay: 100, onError() {} });
process.stdin.on("end", () => process.exit()).resume();

await new Promise((onStart) => {
  client.follow("/follow", {}, { onStart, onMessage: (number) => tell("heard", number), onMissed: () => tell("missed"), onError: fail });
});
tell("following");
await new Promise((resolve) => client.on("/begin", resolve));

let next = First;
for (let lane = 0; lane < Depth; lane++) {
  (async () => {
    while (next < First + Count) {
      await client.request("/say", next++, { retry: true, timeout: 120_000 });
      tell("said");
    }
  })().catch(fail);
}

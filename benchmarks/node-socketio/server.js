// The npm package socket.io, with the events of app.SocketIO. Its argument is a servers.App. It
// speaks the protocol of internal/tools/load/child, and needs --expose-gc.
import { once } from "node:events";
import { createServer } from "node:http";
import { createInterface } from "node:readline";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { serveClient: false });
io.on("connection", (socket) => {
  if (process.argv[2] === "broadcast") socket.join("all");
  socket.on("echo", (value, ack) => ack(value));
  socket.on("publish", (value) => io.to("all").emit("published", value));
});
await once(http.listen({ host: "127.0.0.1", port: 0, backlog: 4096 }), "listening");

console.log(JSON.stringify(`127.0.0.1:${http.address().port}`));
for await (const question of createInterface(process.stdin)) {
  if (question === "settle") globalThis.gc();
  console.log("{}");
}
process.exit(0);

// The npm server, with the application of differential_test.go. It prints its URL, and ends with its input.
import { once } from "node:events";
import { createServer } from "node:http";
import { Server } from "socket.io";

const http = createServer();
const io = new Server(http, { pingInterval: 3_600_000, maxHttpBufferSize: 10_000 });
io.of("/sync").on("connection", (socket) => socket.on("echo", (value, ack) => ack(value)));
for (const name of ["/", "/a", "/b/c"]) {
  const namespace = io.of(name);
  namespace.use((socket, next) => next(socket.handshake.auth.refuse && Object.assign(new Error("refused"), { data: { code: "no" } })));
  namespace.on("connection", (socket) => {
    socket.emit("auth", socket.handshake.auth);
    socket.join("all");
    const split = (args) => (typeof args.at(-1) === "function" ? [args.slice(0, -1), args.at(-1)] : [args, () => {}]);
    const on = (event, handle) => socket.on(event, (...args) => handle(...split(args)));
    on("echo", ([value = null], ack) => ack(value));
    on("swap", ([a = null, b = null], ack) => ack(b, a));
    on("tell", ([value = null]) => socket.emit("told", value));
    on("shout", ([value = null]) => namespace.to("all").emit("heard", value));
    on("ask", ([value = null]) => socket.emit("question", value, (answer = null) => socket.emit("answered", answer)));
    on("bye", () => socket.disconnect());
  });
}
await once(http.listen(0, "127.0.0.1"), "listening");
console.log(`http://127.0.0.1:${http.address().port}/socket.io/`);
process.stdin.on("end", () => process.exit(0)).resume();

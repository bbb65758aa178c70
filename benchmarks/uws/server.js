// uWebSockets, as built into Bun. It takes a servers.Spec as its argument and
// speaks the protocol of internal/tools/load/child.
/* global Bun, console, process */

const spec = JSON.parse(process.argv[2]);

const routes = new Map();
for (let service = 0; service < spec.Routes; service++) {
  routes.set(`/svc${service}/items/`, ({ name, count }, id) => ({ name, count, id }));
}

const members = [];

const apps = {
  echo: {
    message(ws, message) {
      ws.send(message, spec.Deflate);
    },
  },
  routed: {
    message(ws, message) {
      const { id, path, data } = JSON.parse(message);
      const split = path.lastIndexOf("/") + 1;
      const handler = routes.get(path.slice(0, split));
      ws.send(JSON.stringify({ data: handler(data, path.slice(split)), id }));
    },
  },
  broadcast: {
    open(ws) {
      ws.subscribe("all");
    },
    message(ws, message) {
      ws.publish("all", message);
    },
  },
  crowd: {
    message(ws, message) {
      if (message.startsWith("publish ")) {
        server.publish("all", message);
      } else if (message === "disconnect") {
        for (const member of members.splice(0)) member.close(1001);
      } else {
        if (message === "join") {
          ws.subscribe("all");
          members.push(ws);
        }
        ws.send(message);
      }
    },
  },
};

const server = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  development: false,
  tls: spec.Cert ? { cert: spec.Cert, key: spec.Key } : undefined,
  fetch(request, server) {
    return server.upgrade(request) ? undefined : new Response("expected an upgrade", { status: 400 });
  },
  websocket: {
    ...apps[spec.App],
    perMessageDeflate: spec.Deflate && { compress: "shared", decompress: "shared" },
  },
});

console.log(JSON.stringify(`127.0.0.1:${server.port}`));
for await (const question of console) {
  if (question === "settle") Bun.gc(true);
  if (question) console.log("{}");
}
process.exit(0);

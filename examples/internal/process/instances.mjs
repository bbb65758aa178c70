// Instances of an example, and a way to them that can fail, for tests in a browser.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { createInterface } from "node:readline";

/** Runs a program on a free port until the test ends. Its first line must end with its URL. */
export async function startProgram(t, program, flags) {
  const child = spawn(program, ["-addr", "127.0.0.1:0", ...flags], { stdio: ["ignore", "pipe", "inherit"] });
  const exited = once(child, "exit");
  t.after(() => child.kill("SIGKILL"));
  for await (const line of createInterface(child.stdout)) {
    return { url: new URL(line.split(" ").at(-1)), stop: (signal) => child.kill(signal) && exited };
  }
  assert.fail("the example did not start");
}

/** A load balancer that sends new connections to its `target`, or refuses them if it has none. `cut` ends the open ones. */
export async function startBalancer(t, target) {
  const sockets = [];
  const balancer = { target, cut: () => sockets.splice(0).forEach((socket) => socket.destroy()) };
  const server = createServer((near) => {
    if (!balancer.target) return near.destroy();
    const far = connect(balancer.target.url.port, "127.0.0.1");
    sockets.push(near, far);
    for (const [from, to] of [[near, far], [far, near]]) from.on("error", () => to.destroy()).pipe(to);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close());
  return Object.assign(balancer, { url: new URL(`http://127.0.0.1:${server.address().port}`) });
}

// Drives the hall's clients through a rolling restart. main_test.go runs this file and provides its settings.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer, request } from "node:http";
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { startProgram } from "../internal/process/instances.mjs";

const { HALL_PROGRAM, HALL_BROKER, HALL_CHROMIUM, HALL_PYTHON } = process.env;
assert.ok(HALL_PROGRAM, "run this test with `go test ./examples/socketio`");

/** A balancer that sends each request of a session to another node than its last. It counts those that `crossed`. */
async function startUnstickyBalancer(t, nodes) {
  const balancer = { crossed: 0 };
  const turns = new Map();
  function portFor(incoming) {
    const session = new URL(incoming.url, "http://any").searchParams.get("sid");
    turns.set(session, (turns.get(session) ?? 0) + 1);
    if (session && nodes.length > 1 && turns.get(session) % 2 === 0) balancer.crossed++;
    return nodes[turns.get(session) % nodes.length].url.port;
  }
  const server = createServer((incoming, outgoing) => {
    const { method, url: path, headers } = incoming;
    const passed = request({ host: "127.0.0.1", port: portFor(incoming), method, path, headers, agent: false }, (answer) => {
      answer.pipe(outgoing.writeHead(answer.statusCode, answer.headers));
    });
    incoming.pipe(passed.on("error", () => outgoing.destroy()));
    outgoing.on("close", () => passed.destroy());
  });
  server.on("upgrade", (incoming, near) => {
    const far = connect(portFor(incoming), "127.0.0.1");
    far.write(`GET ${incoming.url} HTTP/1.1\r\n${Object.entries(incoming.headers).map((header) => `${header.join(": ")}\r\n`).join("")}\r\n`);
    for (const [from, to] of [[near, far], [far, near]]) from.on("error", () => to.destroy()).pipe(to);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(balancer, { url: `http://127.0.0.1:${server.address().port}` });
}

async function openPage(browser, url, from) {
  const page = await browser.newPage();
  page.setDefaultTimeout(60_000);
  await page.goto(url);
  await page.getByText("Connected").waitFor();
  return {
    from,
    say: (text) => page.evaluate((text) => {
      const [form] = globalThis.document.forms;
      form.elements.text.value = text;
      form.requestSubmit();
    }, text),
    lines: () => page.getByRole("listitem").allTextContents(),
  };
}

async function startPython(t, url) {
  const child = spawn(HALL_PYTHON, ["hall.py", url], { stdio: ["pipe", "pipe", "inherit"] });
  t.after(() => child.kill("SIGKILL"));
  const lines = [];
  await once(createInterface(child.stdout).on("line", (line) => line !== "Connected" && lines.push(line)), "line");
  return { from: "python", say: (text) => child.stdin.write(`${text}\n`), lines: () => lines };
}

test("every client gets every line once, in one order", { timeout: 200_000 }, async (t) => {
  const start = () => startProgram(t, HALL_PROGRAM, ["-broker", HALL_BROKER, "-client", "../../node_modules/socket.io-client/dist/socket.io.min.js"]);
  const nodes = await Promise.all([start(), start()]);
  const balancer = await startUnstickyBalancer(t, nodes);
  const browser = await launchChromium(HALL_CHROMIUM);
  t.after(() => browser.close());
  const clients = await Promise.all([
    openPage(browser, `${balancer.url}/`, "socket.io"),
    openPage(browser, `${balancer.url}/?transports=polling`, "socket.io"),
    openPage(browser, `${balancer.url}/own.html`, "pollmux"),
    startPython(t, balancer.url),
  ]);

  const said = [];
  async function talk() {
    for (const client of clients) {
      const text = `<b>${said.length}</b>`;
      said.push(`${client.from}: ${text}`);
      await client.say(text);
    }
    await sleep(100);
  }
  async function allAgree() {
    for (const deadline = Date.now() + 60_000; ; await sleep(50)) {
      const heard = await Promise.all(clients.map((client) => client.lines()));
      if (heard.some((lines) => lines.length < said.length) && Date.now() < deadline) continue;
      for (const lines of heard) assert.deepEqual(lines.toSorted(), said.toSorted());
      for (const lines of heard) assert.deepEqual(lines, heard[0]);
      return;
    }
  }

  await talk();
  await allAgree();
  assert.ok(balancer.crossed > 0);
  for (let round = 0; round < 2; round++) {
    let done = false;
    const restart = (async () => {
      assert.deepEqual(await nodes.shift().stop("SIGTERM"), [0, null]);
      nodes.push(await start());
    })().finally(() => (done = true));
    while (!done) await talk();
    await restart;
    await talk();
    await allAgree();
  }
  t.diagnostic(`${said.length} lines`);
});

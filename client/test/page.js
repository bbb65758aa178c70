// What the client does in a real page. TestInBrowser runs this file and provides its settings.
import assert from "node:assert/strict";
import { test } from "node:test";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";

const { POLLMUX_URL, POLLMUX_CHROMIUM } = process.env;

test("in a page", async (t) => {
  const browser = await launchChromium(POLLMUX_CHROMIUM);
  t.after(() => browser.close());
  const page = await browser.newPage();
  await page.goto(`${POLLMUX_URL}/some/deep/page`);

  await t.test("a relative address starts from the document's base", async () => {
    const echoed = await page.evaluate(async () => {
      const { Client } = await import("/pollmux.js");
      return new Client("ws").request("/echo", "found");
    });
    assert.equal(echoed, "found");
  });

  await t.test("a subprotocol carries a fresh token on every connection", async () => {
    const outcome = await page.evaluate(async () => {
      const { Client } = await import("/pollmux.js");
      const names = ["root", "ann"];
      const protocols = async () => ["velaros-json", `bearer.${await (await fetch(`/auth/token?name=${names.shift()}`)).text()}`];
      const { promise: closed, resolve: onClose } = Promise.withResolvers();
      const client = new Client("/auth/ws", { protocols, onClose, minDelay: 1, shouldReconnect: () => true });
      const first = await client.request("/whoami");
      client.send("/admin/sign-out", "root");
      return [first.Name, (await closed).reason, (await client.request("/whoami")).Name];
    });
    assert.deepEqual(outcome, ["root", "signed out", "ann"]);
  });

  await t.test("a cookie goes with the handshake", async () => {
    const user = await page.evaluate(async () => {
      const { Client } = await import("/pollmux.js");
      await fetch("/auth/cookie?name=bob");
      return new Client("/auth/ws").request("/whoami");
    });
    assert.equal(user.Name, "bob");
  });

  await t.test("online replaces an attempt that hangs", async () => {
    const outcome = await page.evaluate(async () => {
      const { Client } = await import("/pollmux.js");
      const never = 3_600_000;
      const addresses = ["/hangs", "/app/ws"];
      const { promise: closed, resolve: onClose } = Promise.withResolvers();
      const client = new Client(() => addresses.shift(), { onClose, timeout: never, minDelay: never, maxDelay: never });
      await fetch("/is-hanging");
      globalThis.dispatchEvent(new Event("online"));
      const { reason, retryIn } = await closed;
      return [reason, retryIn ? "goes on" : "ends", await client.request("/echo", "back", { timeout: 30_000 })];
    });
    assert.deepEqual(outcome, ["the network changed", "goes on", "back"]);
  });

  for (const [target, event] of [["window", "online"], ["document", "visibilitychange"], ["document", "resume"]]) {
    await t.test(`${event} probes the connection, and then cuts the backoff short`, async () => {
      const outcome = await page.evaluate(async ([target, event]) => {
        const { Client } = await import("/pollmux.js");
        const wake = () => globalThis[target].dispatchEvent(new Event(event));
        const { promise: closed, resolve: onClose } = Promise.withResolvers();
        const never = 3_600_000;
        const address = await (await fetch("/network")).text();
        const client = new Client(address, { onClose, probeAfter: never, probeTimeout: 1000, minDelay: never, maxDelay: never });
        for (const round of [1, 2]) await client.request("/echo", round); // by then the first ping is answered
        await fetch("/silence");
        wake();
        const { reason } = await closed;
        wake();
        return [reason, await client.request("/echo", "back")];
      }, [target, event]);
      assert.deepEqual(outcome, ["the server went silent", "back"]);
    });
  }
});

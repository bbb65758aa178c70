// Drives the assistant in Chromium. TestInBrowser runs this file and provides its settings.
// Set ASSISTANT_SCREENSHOTS to a folder to keep pictures of the page.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { startBalancer, startProgram } from "../internal/process/instances.mjs";

const { ASSISTANT_PROGRAM, ASSISTANT_BROKER, ASSISTANT_CHROMIUM, ASSISTANT_QUESTION, ASSISTANT_ANSWER, ASSISTANT_SCREENSHOTS } = process.env;
assert.ok(ASSISTANT_PROGRAM, "run this test with `go test ./examples/assistant`");

// The first instance is slow, so that its answer is still under way at each fault.
const start = (t, broker, pace) => startProgram(t, ASSISTANT_PROGRAM, ["-broker", broker, "-pace", pace]);

async function ask(browser, balancer, viewport) {
  const page = await browser.newPage({ viewport });
  page.setDefaultTimeout(60_000);
  await page.goto(balancer.url.href);
  await page.getByLabel("Question").fill(ASSISTANT_QUESTION);
  await page.keyboard.press("Enter");
  const text = () => page.getByLabel("Answer").textContent();
  return {
    page,
    text,
    /** Waits for an answer longer than `before`, and returns it once it is seen to be a true beginning. */
    async longerThan(before) {
      await page.waitForFunction((length) => globalThis.document.querySelector("#answer").textContent.length > length + 20, before.length);
      const now = await text();
      assert.ok(ASSISTANT_ANSWER.startsWith(now) && now !== ASSISTANT_ANSWER, now);
      return now;
    },
    says: (words) => page.getByText(words).waitFor(),
    picture: (name) => ASSISTANT_SCREENSHOTS && page.screenshot({ path: join(ASSISTANT_SCREENSHOTS, `${name}.png`) }),
  };
}

test("an answer", { concurrency: true }, async (t) => {
  const browser = await launchChromium(ASSISTANT_CHROMIUM);
  t.after(() => browser.close());

  const survives = t.test("survives a cut link, a reload and the death of its node", async (t) => {
    const [first, second] = await Promise.all([start(t, ASSISTANT_BROKER, "300ms"), start(t, ASSISTANT_BROKER, "5ms")]);
    const balancer = await startBalancer(t, first);
    const reader = await ask(browser, balancer, { width: 1000, height: 720 });
    await reader.longerThan("");

    balancer.target = undefined;
    balancer.cut();
    await reader.says("Reconnecting…");
    await reader.picture("cut");
    let seen = await reader.text();
    balancer.target = first;
    seen = await reader.longerThan(seen);

    await reader.page.reload();
    await reader.longerThan(seen);

    balancer.target = second;
    await first.stop("SIGKILL");
    await reader.says("Complete");
    assert.equal(await reader.text(), ASSISTANT_ANSWER);
    await reader.picture("whole");

    await reader.page.reload();
    await reader.says("Complete");
    assert.equal(await reader.text(), ASSISTANT_ANSWER);
  });

  const admits = t.test("that died with the only node is said to be lost", async (t) => {
    const [first, second] = await Promise.all([start(t, "", "300ms"), start(t, "", "5ms")]);
    const balancer = await startBalancer(t, first);
    const reader = await ask(browser, balancer, { width: 380, height: 640 });
    await reader.longerThan("");
    balancer.target = second;
    await first.stop("SIGKILL");
    await reader.says("Part of this answer was lost");
    await reader.picture("lost");
  });
  await Promise.all([survives, admits]);
});

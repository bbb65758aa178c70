// Runs each scenario of web/scenarios.js in Chromium. TestHooks runs this file and provides its settings.
import assert from "node:assert/strict";
import { test } from "node:test";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";

const { POLLMUX_URL, POLLMUX_CHROMIUM } = process.env;

test("hooks under StrictMode", async (t) => {
  const browser = await launchChromium(POLLMUX_CHROMIUM);
  t.after(() => browser.close());
  const page = await browser.newPage();
  const complaints = [];
  page.on("pageerror", (error) => complaints.push(error.message));
  // React warns through console.error. Chromium itself warns of a socket that is closed early.
  page.on("console", (message) => message.type() === "error" && complaints.push(message.text()));
  await page.goto(POLLMUX_URL);

  const names = await page.evaluate(() => globalThis.scenarioNames);
  assert.ok(names.length > 0);
  for (const name of names) {
    let passed = false;
    await t.test(name, { timeout: 60_000 }, async () => {
      await page.evaluate((name) => globalThis.runScenario(name), name);
      assert.deepEqual(complaints, []);
      passed = true;
    });
    if (!passed) break; // each failure takes its whole deadline
  }
});

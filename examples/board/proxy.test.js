// Drives the board where no WebSocket gets through. TestBehindAProxyWithoutWebSockets runs this file.
import assert from "node:assert/strict";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { signIn } from "./person.js";

const { BOARD_URL, BOARD_CHROMIUM } = process.env;

test("two users over plain HTTP", async (t) => {
  const browser = await launchChromium(BOARD_CHROMIUM);
  t.after(() => browser.close());
  const people = await Promise.all(["Otter", "Heron"].map((name) => signIn(browser, { url: new URL(BOARD_URL) }, name)));
  const [otter, heron] = people;
  const titles = ["Fish", "Grüße, привет"];

  await otter.post(" ", "");
  await otter.page.getByText("Give it a title").waitFor();
  for (const [index, title] of titles.entries()) {
    await people[index].post(title, "Fresh today.\nCome early.");
    await Promise.all(people.map((person) => person.sees(title)));
  }
  await heron.press("Thank");
  await otter.isTold("Heron says thank you.");

  const [download] = await Promise.all([otter.page.waitForEvent("download"), otter.press("Export as Markdown")]);
  assert.deepEqual((await text(await download.createReadStream())).match(/(?<=^## ).*/gm), titles.toReversed());

  // Each renewal takes half of a token's life, so the one in the address has then expired.
  for (let renewals = 0; renewals < 3; renewals++) await otter.page.waitForResponse(/\/token$/);
  await otter.post("Later", "On the same connection");
  await heron.sees("Later");
  assert.deepEqual(people.flatMap((person) => person.errors), []);
});

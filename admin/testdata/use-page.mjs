// Usage: use-page.mjs CHROMIUM URL MARKUP
// Uses the page of a server with one connection, whose rooms and presence hold MARKUP.
// Fails if the page logs an error, asks another origin, or turns text into elements.
import assert from "node:assert/strict";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";

const [executablePath, url, markup] = process.argv.slice(2);
const browser = await launchChromium(executablePath);
try {
  const page = await browser.newPage({ viewport: { width: 360, height: 740 } });
  page.setDefaultTimeout(90_000);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => new URL(request.url()).origin === new URL(url).origin || faults.push(request.url()));
  page.on("dialog", (dialog) => dialog.accept());
  const shows = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const submit = async (form, fields, outcome) => {
    for (const [name, value] of Object.entries(fields)) await page.fill(`${form} [name=${name}]`, value);
    await page.click(`${form} button`);
    await shows(`${form} output`, outcome);
  };

  await page.goto(url);
  await shows("#status", "Live · 1 node");
  await shows("#connections b", /^1$/);
  await shows(".node", /\d+ workers?, /);
  await page.waitForSelector("#messages .line[d*=L]", { state: "attached" });
  await shows("#rooms li", `user ${markup}`);
  await page.locator("#rooms button", { hasText: `room ${markup}` }).click();
  await shows("#presence li", `key ${markup}`);
  await shows("#presence li", JSON.stringify(`info ${markup}`));
  assert.equal(await page.locator(".injected").count(), 0);
  assert.ok(await page.locator("html").evaluate((html) => html.scrollWidth <= html.clientWidth), "the page is wider than a phone");

  await submit("#publish", { data: "hello" }, "not JSON");
  await submit("#publish", { data: "12345678901234567890", path: "/said" }, "Published");
  await submit("#remove", { members: `user ${markup}` }, "Removed");
  await shows("#nobody", "Nobody is tracked");
  // A list that was cut says nothing of the rooms after its last, however large.
  const cut = { rooms: [{ name: "a", members: 1 }], total: 250_000, cut: true };
  await page.route(/prefix=cut/, (route) => route.fulfill({ json: cut }));
  await page.fill("#prefix", "cut");
  await shows("#room-count", "the largest 1 of the first 250,000 by name");
  await page.fill("#prefix", "room");
  await shows("#no-rooms", "No room's name");
  assert.deepEqual(faults, []);
  await submit("#publish", { key: "once" }, "has no history");

  await page.context().setOffline(true);
  await shows("#status", "Offline");
  await page.context().setOffline(false);
  await shows("#status", "Live");
  await page.fill("#room", `user ${markup}`);
  await submit("#disconnect", { status: "4001", reason: "bye" }, "Disconnected");
} finally {
  await browser.close();
}

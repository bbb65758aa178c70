// Drives the board in Chromium. TestInBrowser runs this file and provides its settings.
// Set BOARD_SCREENSHOTS to a folder to keep pictures of the pages.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { signIn } from "./person.js";

const { BOARD_PROGRAM, BOARD_FOLDER, BOARD_CHROMIUM } = process.env;
assert.ok(BOARD_PROGRAM, "run this test with `go test ./examples/board`");

async function startBoard(t, address, ...flags) {
  flags.push("-addr", address, "-db", join(BOARD_FOLDER, "board.bolt"), "-traces");
  const child = spawn(BOARD_PROGRAM, flags, { stdio: ["ignore", "pipe", "inherit"] });
  const closed = once(child, "close");
  t.after(() => child.kill("SIGKILL"));
  const lines = [];
  const output = createInterface(child.stdout).on("line", (line) => lines.push(line));
  await Promise.race([once(output, "line"), closed]);
  assert.ok(lines.length, "the board did not start");
  const url = new URL(lines.shift().split(" ").at(-1));
  return {
    url,
    stop: () => child.kill("SIGTERM") && closed,
    spans: () => lines.map((line) => JSON.parse(line)),
    /** Waits until a series has a value that passes the check. */
    async shows(series, check) {
      for (let tries = 0; tries < 600; tries++) {
        const page = await (await fetch(new URL("/metrics", url))).text();
        const line = page.split("\n").find((each) => each.startsWith(`${series} `));
        if (line && check(Number(line.split(" ").at(-1)))) return;
        await sleep(50);
      }
      assert.fail(`${series} never passed ${check}`);
    },
  };
}

const handled = (pattern, code) => `pollmux_message_duration_seconds_count{code="${code}",pattern="${pattern}"}`;

test("two users on one board", async (t) => {
  const browser = await launchChromium(BOARD_CHROMIUM);
  t.after(() => browser.close());
  let board = await startBoard(t, "127.0.0.1:0", "-export-pause", "10ms");
  // Without the page's script policy, only the page's own care keeps markup from running.
  const people = await Promise.all([
    signIn(browser, board, "Otter", { bypassCSP: true }),
    signIn(browser, board, "Otter"),
    signIn(browser, board, "Heron", { colorScheme: "dark" }),
  ]);
  const [otter, ottersPhone, heron] = people;
  let downloads = 0;
  otter.page.on("download", () => downloads++);
  const markup = "<img src=x onerror=document.title=1>";
  const titles = [markup, "Grüße, привет", "Fish"];

  await t.test("hear that there is nothing to export", async () => {
    await otter.press("Export as Markdown");
    await otter.isTold("There is nothing to export yet.");
    await otter.picture("empty");
  });

  await t.test("see each problem at its field", async () => {
    const problems = () => otter.page.locator(".problem").allTextContents();
    await otter.post(" ", "");
    await otter.page.getByText("Give it a title").waitFor();
    assert.deepEqual(await problems(), ["Give it a title of up to 80 characters.", "Write a text of up to 1,000 characters."]);
    await otter.picture("problems");

    await otter.post("Fish", "A pasted book. ".repeat(5000));
    await otter.page.locator("textarea[aria-invalid=true]:focus").waitFor();
    assert.deepEqual(await problems(), ["", "Write a text of up to 1,000 characters."]);
    assert.equal(await otter.page.getByLabel("Title").inputValue(), "Fish");
  });

  await t.test("see each other's posts, as text", async () => {
    for (const [author, title, body] of [[otter, "Fish", "Fresh today.\nCome early."], [heron, titles[1], "W".repeat(120)], [heron, markup, "<b>bold</b>"]]) {
      await author.post(title, body);
      await Promise.all(people.map((person) => person.sees(title)));
    }
    for (const person of people) assert.deepEqual(await person.titles(), titles);
    assert.equal(await otter.page.locator("main img, main b, [aria-invalid=true]").count(), 0);
  });

  await t.test("get a notice in all of one user's windows, and in no other", async () => {
    const stranger = await signIn(browser, board, "Vole");
    await heron.press("Thank");
    await Promise.all([otter, ottersPhone].map((person) => person.isTold("Heron says thank you.")));
    await heron.isTold("You thanked Otter.");
    await Promise.all([otter.picture("notice"), heron.picture("dark")]);
    assert.deepEqual(await stranger.titles(), titles);
    assert.equal(await stranger.page.locator("#notice").textContent(), "");
    await stranger.page.close();
  });

  await t.test("fit a phone", async () => {
    await ottersPhone.page.setViewportSize({ width: 360, height: 900 });
    assert.equal(await ottersPhone.page.locator("html").evaluate((html) => html.scrollWidth - html.clientWidth), 0);
    await ottersPhone.picture("phone");
  });

  await t.test("download an export", async () => {
    const [download] = await Promise.all([otter.page.waitForEvent("download"), otter.press("Export as Markdown")]);
    const markdown = await text(await download.createReadStream());
    assert.deepEqual(markdown.match(/(?<=^## ).*/gm), titles);
  });

  await t.test("are counted by route and outcome", async () => {
    await board.shows(handled("/posts/add", "ok"), (count) => count === 3);
    await board.shows(handled("/posts/add", "invalid"), (count) => count === 2);
    await board.shows("pollmux_connections", (count) => count === 3);
  });

  await t.test("leave traces in which a query is the child of its message", async () => {
    assert.deepEqual(await board.stop(), [0, null]);
    const byID = new Map(board.spans().map((span) => [span.SpanContext.SpanID, span]));
    const inserts = [...byID.values()].filter((span) => span.Name === "add post");
    assert.equal(inserts.length, 3);
    for (const insert of inserts) {
      const message = byID.get(insert.Parent.SpanID);
      assert.equal(message.Name, "/posts/add");
      assert.equal(byID.get(message.Links[0].SpanContext.SpanID).Name, "GET /ws");
    }
    assert.doesNotMatch(JSON.stringify([...byID.values()]), /token=/);
  });

  await t.test("come back after a restart, with what was typed meanwhile", async () => {
    await otter.hasStatus("Reconnecting…");
    await otter.picture("reconnecting");
    await otter.post("Away", "Typed while the server was down");
    board = await startBoard(t, board.url.host, "-export-pause", "3s", "-token-life", "10s");
    for (const person of people) await person.page.evaluate(() => globalThis.dispatchEvent(new Event("online")));
    await Promise.all(people.map((person) => person.sees("Away")));
    assert.deepEqual(await heron.titles(), ["Away", ...titles]);
  });

  await t.test("watch an export's progress, and cancel it", async () => {
    await otter.press("Export as Markdown");
    await otter.page.getByText(/^[1-3] of 4$/).waitFor();
    await otter.picture("exporting");
    await otter.press("Cancel");
    await otter.isTold("The export was cancelled.");
    const wholeExport = 4 * 3;
    await board.shows(handled("/export", "ok").replace("_count", "_sum"), (seconds) => seconds < wholeExport);
  });

  await t.test("outlast their first tokens on the same connections", async () => {
    await board.shows(handled("/renew", "ok"), (count) => count >= 2 * people.length);
    await board.shows("pollmux_accepted_total", (count) => count === people.length);
  });

  await t.test("do not hold up a shutdown with an export", async () => {
    await otter.press("Export as Markdown");
    await otter.page.getByText(/^[1-3] of 4$/).waitFor();
    assert.deepEqual(await board.stop(), [0, null]);
    await otter.page.getByRole("button", { name: "Export as Markdown" }).waitFor();
    assert.equal(downloads, 1);
    await otter.picture("shut-down");
  });

  assert.deepEqual(people.flatMap((person) => person.errors), []);
});

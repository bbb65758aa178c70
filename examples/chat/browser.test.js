// Drives the chat in Chromium. TestInBrowser runs this file and provides its settings.
// Set CHAT_SCREENSHOTS to a folder to keep pictures of the pages.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { startBalancer, startProgram } from "../internal/process/instances.mjs";

const { CHAT_PROGRAM, CHAT_WEB, CHAT_BROKER, CHAT_CHROMIUM, CHAT_SCREENSHOTS } = process.env;
assert.ok(CHAT_PROGRAM, "run this test with `go test ./examples/chat`");

const startInstance = (t, broker = CHAT_BROKER) => startProgram(t, CHAT_PROGRAM, ["-web", CHAT_WEB, "-broker", broker, "-presence-timeout", "3s"]);

async function launchBrowser(t) {
  const browser = await launchChromium(CHAT_CHROMIUM);
  t.after(() => browser.close());
  return browser;
}

async function visit(browser, instance, name, options) {
  const page = await browser.newPage({ viewport: { width: 1000, height: 640 }, ...options });
  const errors = [];
  page.on("pageerror", (error) => errors.push(error));
  await page.goto(instance.url.href);
  const submit = async (label, text) => {
    await page.getByLabel(label, { exact: true }).fill(text);
    await page.keyboard.press("Enter");
  };
  const delivered = page.getByRole("log").locator("article:not(.pending)");
  const person = {
    page,
    errors,
    rename: (text) => submit("Your name", text),
    say: (text) => submit("Message", text),
    join: (room) => submit("Room to join", room).then(() => page.getByRole("heading", { name: room }).waitFor()),
    open: (room) => page.getByRole("navigation").getByText(room).click(),
    sees: (text) => delivered.getByText(text, { exact: true }).waitFor(),
    hasStatus: (text) => page.getByRole("status").getByText(text, { exact: true }).waitFor(),
    async seesOnline(...names) {
      const shown = (want) => [...globalThis.document.querySelectorAll("#online bdi")].map((name) => name.textContent).join() === want;
      await page.waitForFunction(shown, names.join());
    },
    lines: () => delivered.locator(".text").allTextContents(),
    picture: (file) => CHAT_SCREENSHOTS && page.screenshot({ path: join(CHAT_SCREENSHOTS, `${file}.png`) }),
  };
  await person.hasStatus("Connected");
  await person.rename(name);
  return person;
}

/** The speaker says text, and everyone sees it. */
async function exchange(speaker, text, listener) {
  await speaker.say(text);
  await Promise.all([speaker.sees(text), listener.sees(text)]);
}

test("two pages on two instances", async (t) => {
  const [browser, first, second] = await Promise.all([launchBrowser(t), startInstance(t), startInstance(t)]);
  const balancer = await startBalancer(t, second);
  // Without the page's script policy, only the page's own care keeps markup from running.
  const [otter, heron] = await Promise.all([
    visit(browser, first, "Otter", { bypassCSP: true }),
    visit(browser, balancer, "Heron", { colorScheme: "dark" }),
  ]);

  await t.test("see who is online", async () => {
    await Promise.all([otter, heron].map((person) => person.seesOnline("Heron", "Otter")));
    await otter.picture("empty");
  });

  await t.test("chat with each other", async () => {
    await exchange(otter, "Hello from the first instance", heron);
    await exchange(heron, "And from the second: grüß dich, привет", otter);
    assert.deepEqual(await otter.lines(), await heron.lines());
    assert.deepEqual(await heron.page.locator(".name").allTextContents(), ["Otter", "Heron"]);
  });

  await t.test("show markup as text", async () => {
    const markup = "<img src=x onerror=document.title=1>";
    await heron.rename(markup);
    await exchange(heron, `${markup} &amp; <b>bold</b>`, otter);
    await otter.seesOnline(markup, "Otter");
    assert.equal(await otter.page.locator("#online img").count(), 0);
    await heron.rename("Heron");
    await otter.sees(markup);
    await otter.join(markup);
    assert.equal(await otter.page.locator("main img, nav img, b").count(), 0);
    assert.equal(await otter.page.title(), "pollmux chat");
    await otter.picture("markup-room");
    await otter.page.getByRole("button", { name: "Leave" }).click();
  });

  const room = "release 1.* > notes";
  await t.test("keep rooms apart, and show a newcomer the recent lines", async () => {
    await otter.join(room);
    await otter.say("Before Heron joined");
    await otter.sees("Before Heron joined");
    await otter.seesOnline("Otter");
    await otter.open("lobby");
    await exchange(otter, `Come to "${room}"`, heron);
    await heron.join(room);
    await heron.say("Here I am");
    await otter.page.getByRole("button", { name: room }).locator(".unread").getByText("1").waitFor();
    await otter.picture("lobby");
    await otter.open(room);
    for (const person of [otter, heron]) {
      await person.sees("Here I am");
      assert.deepEqual(await person.lines(), ["Before Heron joined", "Here I am"]);
    }
  });

  for (const [signal, exit] of [["SIGKILL", [null, "SIGKILL"]], ["SIGTERM", [0, null]]]) {
    await t.test(`miss nothing when an instance gets ${signal}`, async () => {
      const doomed = balancer.target;
      balancer.target = undefined;
      assert.deepEqual(await doomed.stop(signal), exit);
      await heron.hasStatus("Reconnecting…");
      const gap = [1, 2, 3].map((n) => `Line ${n} after ${signal}`);
      for (const text of gap) await exchange(otter, text, otter);
      await otter.seesOnline("Otter");
      const typed = `Typed while away after ${signal}`;
      await heron.say(typed);
      await heron.page.getByText("Sending…").waitFor();
      await heron.picture("reconnecting");

      balancer.target = signal === "SIGKILL" ? await startInstance(t) : first;
      await Promise.all([otter, heron].flatMap((person) => [person.sees(typed), person.seesOnline("Heron", "Otter")]));
      assert.deepEqual((await heron.lines()).slice(-4), [...gap, typed]);
      assert.deepEqual(await heron.lines(), await otter.lines());
      assert.equal(await heron.page.locator(".notice").count(), 0);
      await heron.picture(`after-${signal}`);
    });
  }

  await t.test("know their own lines after a reload", async () => {
    await otter.page.reload();
    await otter.sees(`Come to "${room}"`);
    assert.deepEqual(await otter.page.locator(".mine .name").allTextContents(), ["Otter", "Otter"]);
    await heron.seesOnline("Heron");
    await heron.open("lobby");
  });

  await t.test("leave a room", async () => {
    await otter.join(room);
    await otter.seesOnline("Heron", "Otter");
    await heron.open(room);
    await heron.page.getByRole("button", { name: "Leave" }).click();
    await otter.seesOnline("Otter");
    await otter.open("lobby");
  });

  await t.test("fit a phone, whatever is typed", async () => {
    await otter.page.setViewportSize({ width: 360, height: 680 });
    await exchange(heron, "W".repeat(120), otter);
    const overflow = (element) => element.scrollWidth - element.clientWidth;
    for (const selector of ["html", "#logs"]) assert.equal(await otter.page.locator(selector).evaluate(overflow), 0);
    const newest = await otter.page.getByRole("log").locator("article").last().boundingBox();
    const composer = await otter.page.getByLabel("Message").boundingBox();
    assert.ok(newest.y + newest.height <= composer.y, "the newest line is in view");
    await otter.picture("phone");
    await heron.picture("dark");
  });

  await t.test("give back a message that was refused", async () => {
    await otter.page.getByLabel("Message").evaluate((input) => input.removeAttribute("maxlength"));
    await otter.say("x".repeat(2001));
    await otter.page.getByRole("alert").getByText("text must have 1 to 2000 characters").waitFor();
    assert.equal(await otter.page.getByLabel("Message").inputValue(), "x".repeat(2001));
    assert.equal(await otter.page.locator(".pending").count(), 0);
    await otter.picture("refused");
  });

  await t.test("say so when the history is gone", async () => {
    balancer.target = await startInstance(t, "");
    await first.stop("SIGKILL");
    await heron.page.getByRole("log").getByText("Some messages are no longer kept.").waitFor();
    await exchange(heron, "Alone on an instance with no broker", heron);
    await heron.picture("missed");
  });

  assert.deepEqual([...otter.errors, ...heron.errors], []);
});

// Uses one step of the tutorial, or the README's program, in Chromium. tutorial_test.go builds it.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";

const { STEP, PROGRAM, ADDRESS, CHROMIUM } = process.env;
assert.ok(PROGRAM, "run this test with `go test ./examples/tutorial`");
const step = Number(STEP);
const site = `http://${ADDRESS}`;

async function start(t) {
  const server = spawn(PROGRAM, { cwd: dirname(PROGRAM), stdio: ["ignore", "ignore", "inherit"] });
  t.after(() => server.kill("SIGKILL"));
  const ended = once(server, "close");
  for (let tries = 0; !(await fetch(site).catch(() => false)); tries++) {
    assert.ok(tries < 600 && server.exitCode === null, "the program did not start");
    await sleep(50);
  }
  const browser = await launchChromium(CHROMIUM);
  t.after(() => browser.close());
  return { browser, stop: () => server.kill("SIGTERM") && ended };
}

async function visit(browser) {
  const page = await browser.newPage();
  const person = {
    page,
    errors: [],
    sockets: [],
    press: (name) => page.getByRole("button", { name }).click(),
    sees: (words) => page.getByText(words).waitFor(),
    async logIn(name, password) {
      await page.getByPlaceholder("Name").fill(name);
      await page.getByPlaceholder("Password").fill(password);
      await person.press("Log in");
    },
    async say(words) {
      await page.getByLabel("Text").fill(words);
      await person.press("Say");
      await page.waitForFunction("document.querySelector('[name=text]').value === ''");
    },
  };
  page.on("pageerror", (error) => person.errors.push(error));
  page.on("websocket", (socket) => person.sockets.push(socket));
  await page.goto(site);
  return person;
}

test("the README's program", { skip: STEP !== "readme" }, async (t) => {
  const { browser } = await start(t);
  const [ann, bob] = [await visit(browser), await visit(browser)];
  for (const [person, words] of [[ann, "one"], [bob, "<b>two</b>"]]) {
    await person.page.getByRole("textbox").fill(words);
    await person.page.keyboard.press("Enter");
    await person.sees(words);
    assert.equal(await person.page.getByRole("textbox").inputValue(), "");
  }
  await ann.sees("<b>two</b>");
});

test(`step ${STEP}`, { skip: STEP === "readme" }, async (t) => {
  const { browser, stop } = await start(t);
  const [ann, bob] = [await visit(browser), await visit(browser)];
  if (step >= 3) {
    await ann.logIn("ann", "wrong");
    await ann.sees("Wrong name or password.");
    assert.equal((await fetch(`${site}/ws?token=made-up`)).status, 401);
    await ann.logIn("ann", "apple");
  }
  await ann.say("<b>hello</b>");
  if (step >= 3) await bob.logIn("bob", "berry"); // late, so the line comes from history
  await bob.sees(`${step >= 3 ? "ann" : "guest"}: <b>hello</b>`);

  if (step >= 2) {
    await ann.press("Say");
    await ann.page.waitForFunction("document.querySelector('[name=text]').validationMessage.startsWith('Write between')");
    await ann.say("mended");
    await bob.sees("mended");
  }
  if (step === 3) {
    // Four renewals take longer than the first token lives.
    for (let i = 0; i < 4; i++) await ann.sockets[0].waitForEvent("framereceived", (frame) => frame.payload.includes("token"));
    assert.deepEqual(ann.sockets.map((socket) => socket.isClosed()), [false]);
  }
  if (step >= 4) {
    ann.page.once("dialog", (dialog) => dialog.accept("bob"));
    await ann.press("Wave");
    await bob.sees("ann waves at you");
    await bob.say("seen");
    await ann.sees("bob: seen");
    assert.equal(await ann.page.getByText("waves").count(), 0);
  }
  if (step >= 5) {
    await ann.press("Count down");
    await ann.sees("0 to go");
    await bob.page.evaluate("for (const id of ['count', 'cancel']) document.getElementById(id).click()");
    await bob.sees("Cancelled.");
  }
  if (step >= 6) {
    assert.match(await (await fetch(`${site}/metrics`)).text(), /pollmux_message_duration_seconds_count\{.*"\/say"/);
    assert.deepEqual(await stop(), [0, null]);
  }
  assert.deepEqual([...ann.errors, ...bob.errors], []);
});

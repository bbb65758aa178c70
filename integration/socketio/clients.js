// Runs the scenarios in Node, or in the browser that CHROMIUM names. The arguments are three sites.
import { io } from "socket.io-client";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";
import { runAll } from "./scenarios.js";

const browser = process.env.CHROMIUM ? await launchChromium(process.env.CHROMIUM) : undefined;

async function inBrowser(url, mode) {
  const page = await browser.newPage();
  await page.goto(url);
  return page.evaluate(async ([url, mode]) => (await import("/scenarios.js")).runAll((await import("/client.js")).io, url, mode), [url, mode]);
}

const results = await Promise.all(
  ["polling", "websocket", "upgrade"].map((mode, i) => (browser ? inBrowser(process.argv[2 + i], mode) : runAll(io, process.argv[2 + i], mode))),
);
await browser?.close();
console.log(results.flat().join("\n"));
process.exit(results.flat().every((line) => line.startsWith("ok ")) ? 0 : 1);

// Usage: read-page.mjs CHROMIUM URL
// Prints the text of the docs page with an operation and the schemas opened.
// Fails if the page logs an error, asks for anything but its own files, or has
// turned a description into elements.
import assert from "node:assert/strict";
import { launchChromium } from "../../../../../internal/tools/need/chromium.mjs";

const [executablePath, url] = process.argv.slice(2);
const browser = await launchChromium(executablePath);
try {
  const page = await browser.newPage();
  page.setDefaultTimeout(90_000);
  const faults = [];
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));

  await page.goto(url);
  await page.click(".opblock-post .opblock-summary-control");
  await page.waitForSelector(".opblock-post .responses-table .response-col_description .plain-text");
  await page.click(".models .json-schema-2020-12-expand-deep-button");
  await page.waitForSelector(".models .json-schema-2020-12-keyword--description");

  assert.deepEqual(faults, []);
  assert.equal(await page.locator(".injected, img[src*=injected], strong:text-is('bold')").count(), 0);
  console.log(await page.locator("body").textContent());
} finally {
  await browser.close();
}

// Opens a page, and prints each event that its bare EventSource gets, until standard input ends.
import { once } from "node:events";
import { launchChromium } from "../../internal/tools/need/chromium.mjs";

const [executable, origin] = process.argv.slice(2);
const browser = await launchChromium(executable);
try {
  const page = await browser.newPage({ ignoreHTTPSErrors: true });
  await page.exposeFunction("report", (line) => console.log(line));
  await page.goto(origin);
  await page.evaluate(`{
    const source = new EventSource("/events");
    source.addEventListener("open", () => report("open"), { once: true });
    source.onerror = () => source.readyState === 2 && report("stopped for good");
    for (const type of ["said", "missed"]) source.addEventListener(type, (e) => report(type + " " + e.data));
  }`);
  await once(process.stdin.resume(), "end");
} finally {
  await browser.close();
}

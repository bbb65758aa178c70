// A visitor of the board, for the tests in a browser.
import { join } from "node:path";

const { BOARD_SCREENSHOTS } = process.env;

export async function signIn(browser, board, name, options) {
  const page = await browser.newPage({ viewport: { width: 1000, height: 640 }, ...options });
  const person = {
    page,
    errors: [],
    press: (label) => page.getByRole("button", { name: label, exact: true }).first().click(),
    async post(title, body) {
      await page.getByLabel("Title").fill(title);
      await page.getByRole("textbox", { name: "Text" }).fill(body);
      await person.press("Post");
    },
    sees: (title) => page.getByRole("article").getByRole("heading", { name: title, exact: true }).waitFor(),
    titles: () => page.getByRole("article").getByRole("heading").allTextContents(),
    isTold: (notice) => page.getByRole("alert").getByText(notice, { exact: true }).waitFor(),
    hasStatus: (status) => page.getByRole("status").getByText(status, { exact: true }).waitFor(),
    picture: (file) => BOARD_SCREENSHOTS && page.screenshot({ path: join(BOARD_SCREENSHOTS, `${file}.png`) }),
  };
  page.on("pageerror", (error) => person.errors.push(error));
  await page.goto(board.url.href);
  await page.getByLabel("Your name").fill(name);
  await person.picture("sign-in");
  await person.press("Sign in");
  await person.hasStatus(`Signed in as ${name}`);
  return person;
}

/** @import { Post } from "./view.js" */
/** @import { Client as Connection } from "@pollmux/client" */
import { Client, ReplyError } from "./pollmux.js";
import { download, find, showNotice, showPost, showProblems, showProgress, showStatus } from "./view.js";

const signIn = /** @type {HTMLFormElement} */ (find("#sign-in"));
const draft = /** @type {HTMLFormElement} */ (find("#draft"));

let name = "";
let pass = { token: "", seconds: 0 };
let renewal = 0;
/** @type {Connection} */
let client;

signIn.onsubmit = (event) => {
  event.preventDefault();
  name = String(new FormData(signIn).get("name")).trim();
  signIn.hidden = true;
  find("main").hidden = false;
  showStatus("Connecting…", false);

  // The address is asked for before every attempt, so each has a fresh token.
  client = new Client(async () => `ws?token=${await freshToken()}`, {
    async onOpen(connection) {
      renewLater();
      /** @type {Post[]} */
      const posts = await connection.request("/posts/list");
      posts.forEach(addPost);
      showStatus(`Signed in as ${name}`, true);
    },
    onClose() {
      clearTimeout(renewal);
      showStatus("Reconnecting…", false);
    },
  });
  client.on("/post", addPost);
  client.on("/notice", (/** @type {{ message: string }} */ notice) => showNotice(notice.message));
};

/** @param {string} path @param {Record<string, string>} form */
async function post(path, form) {
  const headers = { Authorization: `Bearer ${pass.token}` };
  const response = await fetch(path, { method: "POST", headers, body: new URLSearchParams(form) });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

async function freshToken() {
  pass = await (await post("token", { name })).json();
  return pass.token;
}

/** Renews at half of the token's life. If that fails, the server closes in time and the client connects again. */
function renewLater() {
  clearTimeout(renewal);
  renewal = setTimeout(async () => {
    await client.request("/renew", await freshToken());
    renewLater();
  }, (pass.seconds * 1000) / 2);
}

/** @param {Post} added */
function addPost(added) {
  const thank = () => post("thanks", { to: added.author }).then(() => showNotice(`You thanked ${added.author}.`), showNotice);
  showPost(added, added.author === name ? null : thank);
}

draft.onsubmit = async (event) => {
  event.preventDefault();
  find("#post").toggleAttribute("disabled", true);
  showProblems([]);
  try {
    addPost(await client.request("/posts/add", Object.fromEntries(new FormData(draft))));
    draft.reset();
  } catch (error) {
    if (error instanceof ReplyError && error.code === "invalid") showProblems(error.fields);
    else showNotice(error);
  }
  find("#post").toggleAttribute("disabled", false);
};

find("#export").onclick = async () => {
  const cancel = new AbortController();
  find("#cancel").onclick = () => cancel.abort("The export was cancelled.");
  showProgress({ done: 0, total: 0 });
  try {
    /** @type {AsyncIterable<{ done: number, total: number, markdown: string }>} */
    const steps = client.stream("/export", null, { signal: cancel.signal });
    const parts = [];
    for await (const step of steps) {
      parts.push(step.markdown);
      showProgress(step);
    }
    download("board.md", parts);
  } catch (error) {
    showNotice(error);
  }
  showProgress(null);
};

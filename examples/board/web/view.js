// What the page shows. The talk with the server is in board.js.

/** @typedef {{ id: number, author: string, title: string, text: string, at: string }} Post */

/** @param {string} selector @param {ParentNode} [parent] */
export const find = (selector, parent = document) => /** @type {HTMLElement} */ (parent.querySelector(selector));

/** @param {string} text @param {boolean} online */
export function showStatus(text, online) {
  find("#status").textContent = text;
  find("#status").classList.toggle("online", online);
}

let noticeTimer = 0;

/** @param {unknown} notice A text or an error. */
export function showNotice(notice) {
  find("#notice").textContent = notice instanceof Error ? notice.message : String(notice);
  clearTimeout(noticeTimer);
  noticeTimer = setTimeout(() => find("#notice").replaceChildren(), 6000);
}

/** Adds a post in its place, unless it is there already. @param {Post} post @param {(() => void) | null} thank */
export function showPost(post, thank) {
  const next = [...document.querySelectorAll("article")].find((other) => Number(other.dataset.id) <= post.id);
  if (Number(next?.dataset.id) === post.id) return;
  const article = find("article", document.importNode(/** @type {HTMLTemplateElement} */ (find("template")).content, true));
  article.dataset.id = String(post.id);
  find("h3", article).textContent = post.title;
  find(".text", article).textContent = post.text;
  find("bdi", article).textContent = post.author;
  find("time", article).textContent = new Date(post.at).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  Object.assign(find("button", article), { onclick: thank, hidden: !thank });
  find("#posts").insertBefore(article, next ?? null);
}

/** Shows each problem at its field, and clears the others. @param {Record<string, string>[]} fields */
export function showProblems(fields) {
  const problems = Object.assign({}, ...fields);
  for (const name of ["title", "text"]) {
    find(`#${name}-problem`).textContent = problems[name] ?? "";
    find(`[name=${name}]`).ariaInvalid = String(name in problems);
  }
  find("[aria-invalid=true]")?.focus();
}

/** @param {{ done: number, total: number } | null} progress Null when no export is running. */
export function showProgress(progress) {
  find("#export").hidden = Boolean(progress);
  find("#exporting").hidden = !progress;
  find("#count").textContent = progress?.total ? `${progress.done} of ${progress.total}` : "";
  Object.assign(find("progress"), { max: progress?.total || 1, value: progress?.done ?? 0 });
}

/** @param {string} name @param {string[]} parts */
export function download(name, parts) {
  const href = URL.createObjectURL(new Blob(parts));
  Object.assign(document.createElement("a"), { href, download: name }).click();
  URL.revokeObjectURL(href);
}

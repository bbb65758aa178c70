// What the chat shows. Everything that people typed enters the page as a text node.

/** @import { Present } from "@pollmux/client" */
/** @typedef {{user: string, name: string, text: string, at?: string}} Line Without `at`, it is still on its way. */

const KEPT_LINES = 500;
const END = 0; // the log scrolls from its end
const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });

/**
 * @template {Element} T
 * @param {string} selector @param {new () => T} type @param {ParentNode} within
 */
export function find(selector, type, within = document) {
  const element = within.querySelector(selector);
  if (!(element instanceof type)) throw new TypeError(`${selector} is not a ${type.name}`);
  return element;
}

const scroller = find("#logs", HTMLElement);

/** A room's button in the list, its log of lines, and who is in it. */
export class RoomView {
  #item = document.createElement("li");
  #button = document.createElement("button");
  #badge = Object.assign(document.createElement("span"), { className: "unread" });
  #log = Object.assign(document.createElement("div"), { role: "log", hidden: true });
  #online = Object.assign(document.createElement("ul"), { hidden: true });
  #unread = 0;

  /** @param {string} name @param {() => void} onSelect */
  constructor(name, onSelect) {
    this.#button.append(Object.assign(document.createElement("bdi"), { textContent: name }), this.#badge);
    this.#button.addEventListener("click", onSelect);
    this.#item.append(this.#button);
    find("#rooms", HTMLElement).append(this.#item);
    scroller.append(this.#log);
    find("#online", HTMLElement).append(this.#online);
  }

  /** @param {boolean} selected */
  setSelected(selected) {
    this.#log.hidden = this.#online.hidden = !selected;
    this.#button.ariaCurrent = String(selected);
    if (!selected) return;
    this.#unread = 0;
    this.#badge.textContent = "";
    this.#button.scrollIntoView({ block: "nearest", inline: "nearest" });
    scroller.scrollTop = END;
  }

  /** @param {Line} line @param {boolean} mine */
  addLine({ name, text, at }, mine) {
    const article = find("article", HTMLElement, document.importNode(find("#line", HTMLTemplateElement).content, true));
    /** @param {string} selector */
    const part = (selector) => find(selector, HTMLElement, article);
    article.classList.toggle("mine", mine);
    article.classList.toggle("pending", !at);
    article.prepend(avatarOf(name));
    part(".name").textContent = name;
    part("time").textContent = at ? clock.format(new Date(at)) : "Sending…";
    part(".text").textContent = text;
    this.#append(article);
    if (!at) scroller.scrollTop = END;
    if (this.#log.hidden && !mine) this.#badge.textContent = String(++this.#unread);
    return article;
  }

  /** @param {string} text */
  addNotice(text) {
    this.#append(Object.assign(document.createElement("p"), { className: "notice", textContent: text }));
  }

  /** @param {Present<string>[]} list one entry for each connection @param {number} count @param {string} user */
  showOnline(list, count, user) {
    const people = [...new Map(list.map(({ key, info }) => [key, info]))].sort(([, a], [, b]) => a.localeCompare(b));
    const items = people.map(([key, name]) => {
      const item = Object.assign(document.createElement("li"), { className: key === user ? "me" : "" });
      item.append(avatarOf(name), Object.assign(document.createElement("bdi"), { textContent: name }));
      return item;
    });
    // A large room has a count and no list.
    if (list.length < count) items.push(Object.assign(document.createElement("li"), { textContent: `${count} people` }));
    this.#online.replaceChildren(...items);
  }

  remove() {
    this.#online.remove();
    this.#item.remove();
    this.#log.remove();
  }

  /** @param {Element} entry */
  #append(entry) {
    this.#log.append(entry);
    if (this.#log.childElementCount > KEPT_LINES) this.#log.firstElementChild?.remove();
  }
}

/** @param {string} text @param {boolean} online */
export function showStatus(text, online) {
  const status = find("#status", HTMLElement);
  status.textContent = text;
  status.classList.toggle("online", online);
}

/** @param {string} text empty to hide the last problem */
export function showProblem(text) {
  Object.assign(find("#problem", HTMLElement), { textContent: text, hidden: !text });
}

/** @param {string} name */
function avatarOf(name) {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + (letter.codePointAt(0) ?? 0)) % 360, 0);
  const avatar = Object.assign(document.createElement("span"), { className: "avatar", ariaHidden: "true" });
  avatar.textContent = letters[0]?.toUpperCase() ?? "";
  avatar.style.setProperty("--hue", String(hue));
  return avatar;
}

import { call, poll } from "./api.js";
import { asCount, element, find, keyedList, say, setText } from "./dom.js";

/** @typedef {{ name: string, members: number }} Room */
/** @typedef {{ ref: string, key: string, info: unknown }} Present */
/** @typedef {{ total?: number, cut?: boolean, error?: string }} Listing */

const listed = "200";

/** A list that costs the cluster much is asked for less often. @param {number} took */
const listPause = (took) => Math.min(Math.max(2000, 20 * took), 15_000);

/** @param {string} selector @param {Listing} listing @param {number} shown @param {string} which */
function showTotal(selector, { total, cut }, shown, which) {
  const all = total === undefined ? "" : cut ? `the first ${asCount(total)} by name` : asCount(total);
  setText(find(selector, HTMLElement), shown < (total ?? 0) ? `the ${which} ${shown} of ${all}` : all);
}

/** @param {HTMLInputElement} chosen */
export function watchRooms(chosen) {
  const [prefix, list] = [find("#prefix", HTMLInputElement), find("#rooms", HTMLElement)];
  /** @type {Room[]} */
  let rooms = [];
  const showRooms = keyedList(list, (/** @type {Room} */ room) => room.name, ({ name }) => {
    const members = element("span");
    const button = element("button", "", element("bdi", "", name), members);
    button.addEventListener("click", () => {
      chosen.value = name;
      chosen.dataset.name = name; // an input drops line breaks
      chosen.dispatchEvent(new Event("change"));
      chosen.scrollIntoView({ block: "nearest" });
    });
    return {
      node: element("li", "", button),
      update(room) {
        setText(members, asCount(room.members));
        button.style.setProperty("--share", `${(room.members / rooms[0].members) * 100}%`);
        button.ariaCurrent = `${name === chosen.dataset.name}`;
      },
    };
  });
  const refresh = poll({
    pause: listPause,
    ask: () => (document.hidden ? undefined : call("rooms", { prefix: prefix.value, limit: listed })),
    show(/** @type {Listing & { rooms?: Room[] }} */ answer) {
      say("#rooms-trouble", answer.rooms && answer.error);
      if (!answer.rooms) return;
      showRooms((rooms = answer.rooms));
      showTotal("#room-count", answer, rooms.length, "largest");
      say("#no-rooms", rooms.length ? "" : prefix.value ? "No room's name begins like that." : "No room has members.");
    },
  });
  prefix.addEventListener("input", afterTyping(refresh));
  chosen.addEventListener("change", () => showRooms(rooms));
  document.addEventListener("visibilitychange", refresh);
}

/** @param {HTMLInputElement} chosen */
export function watchPresence(chosen) {
  const showPresent = keyedList(find("#presence", HTMLElement), (/** @type {Present} */ p) => p.ref, () => {
    const [key, info] = [element("bdi"), element("bdi")];
    return {
      node: element("li", "", key, info),
      update(p) {
        setText(key, p.key);
        setText(info, p.info === null ? "" : JSON.stringify(p.info));
      },
    };
  });
  const show = (/** @type {Listing & { presence?: Present[] }} */ answer) => {
    const { presence = [] } = answer;
    showPresent(presence);
    showTotal("#presence-count", answer, presence.length, "first");
    say("#presence-trouble", answer.error);
    say("#nobody", presence.length || answer.error ? "" : answer.presence ? "Nobody is tracked here." : "Tracked connections show here.");
  };
  const refresh = afterTyping(poll({
    pause: (took) => Math.min(listPause(took), 4000),
    ask: () => (document.hidden || !chosen.dataset.name ? undefined : call("presence", { room: chosen.dataset.name, limit: listed })),
    show,
  }));
  let shown = "";
  chosen.addEventListener("change", () => {
    if (shown !== chosen.dataset.name) show({});
    shown = chosen.dataset.name ?? "";
    refresh();
  });
}

/** @param {() => void} action */
function afterTyping(action) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, 150);
  };
}

import { Client } from "./pollmux.js";
import { RoomView, find, showProblem, showStatus } from "./view.js";

/** @import { Present, Room } from "@pollmux/client" */
/** @import { Line } from "./view.js" */

const LOBBY = "lobby";
const nameInput = find("#name", HTMLInputElement);
const roomInput = find("#new-room", HTMLInputElement);
const textInput = find("#text", HTMLInputElement);
const leaveButton = find("#leave", HTMLButtonElement);

const user = sessionStorage.getItem("user") ?? Math.random().toString(36).slice(2);
const me = () => ({ user, name: nameInput.value });

/** @type {Map<string, {view: RoomView, follow: Room}>} */
const rooms = new Map();
let current = LOBBY;

// After a reconnect the client follows its rooms again by itself, from where it had got to.
const client = new Client("ws", {
  minDelay: 250,
  maxDelay: 5000,
  timeout: 30_000, // long enough for what is typed during a restart
  async onOpen(connection) {
    await connection.request("/hello", me());
    showStatus("Connected", true);
    showProblem("");
  },
  onPresence: (room, /** @type {Present<string>[]} */ list, count) => rooms.get(room)?.view.showOnline(list, count, user),
  onClose: ({ retryIn }) => showStatus(retryIn === null ? "Disconnected" : "Reconnecting…", false),
  onError: (error) => showProblem(describe(error)),
});

/** @param {unknown} error */
function describe(error) {
  return error instanceof Error ? error.message : String(error);
}

/** @param {string} room */
function select(room) {
  current = room;
  rooms.forEach(({ view }, name) => view.setSelected(name === room));
  find("#title", HTMLElement).textContent = room;
  leaveButton.hidden = room === LOBBY;
}

/** @param {string} room */
function enter(room) {
  if (!rooms.has(room)) {
    const view = new RoomView(room, () => select(room));
    const follow = client.follow("/join", { room }, {
      onStart: () => showProblem(""),
      onMessage: (/** @type {Line} */ line) => view.addLine(line, line.user === user),
      onMissed: () => view.addNotice("Some messages are no longer kept."),
      onError(error) {
        showProblem(`Could not join ${room}: ${describe(error)}`);
        if (room !== LOBBY) drop(room);
      },
    });
    rooms.set(room, { view, follow });
  }
  select(room);
}

/** @param {string} room */
function drop(room) {
  rooms.get(room)?.follow.stop();
  rooms.get(room)?.view.remove();
  rooms.delete(room);
  if (room === current) select(LOBBY);
}

/**
 * Hands what was typed into a form to action, and gives it back if that fails.
 * @param {HTMLInputElement} input @param {string} failure @param {(typed: string) => Promise<void>} action
 */
function onSubmit(input, failure, action) {
  input.form?.addEventListener("submit", async (event) => {
    event.preventDefault();
    const typed = input.value.trim();
    if (!typed) return;
    input.value = "";
    showProblem("");
    try {
      await action(typed);
    } catch (error) {
      input.value = `${typed} ${input.value}`.trim();
      showProblem(`${failure}: ${describe(error)}`);
    }
  });
}

onSubmit(textInput, "Could not deliver", async (text) => {
  // The line itself comes through the room, in the order that everyone sees.
  const pending = rooms.get(current)?.view.addLine({ ...me(), text }, true);
  await client.request("/say", { room: current, text }).finally(() => pending?.remove());
});

onSubmit(roomInput, "Could not join", async (room) => {
  enter(room);
  textInput.focus();
});

leaveButton.addEventListener("click", () => {
  client.send("/leave", { room: current });
  drop(current);
});

sessionStorage.setItem("user", user);
nameInput.value = sessionStorage.getItem("name") ?? `Guest ${100 + Math.floor(Math.random() * 900)}`;
nameInput.addEventListener("change", () => {
  sessionStorage.setItem("name", nameInput.value);
  client.send("/hello", me());
});
enter(LOBBY);

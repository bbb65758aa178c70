import { call } from "./api.js";
import { find } from "./dom.js";
import { watchNodes } from "./nodes.js";
import { watchPresence, watchRooms } from "./rooms.js";

// The chosen room is this field's dataset.name, and "change" tells of a new one.
const roomField = find("#room", HTMLInputElement);
roomField.addEventListener("input", () => {
  roomField.dataset.name = roomField.value;
  roomField.dispatchEvent(new Event("change"));
});
roomField.addEventListener("change", () => {
  find("#tools", HTMLFieldSetElement).disabled = !roomField.dataset.name;
});

/**
 * Sends a form to the API under its id.
 * @param {string} name
 * @param {string} done
 * @param {(room: string, field: (name: string) => string) => string | false} bodyOf returns false to send nothing
 */
function offer(name, done, bodyOf) {
  const form = find(`#${name}`, HTMLFormElement);
  const [output, button] = [find("output", HTMLOutputElement, form), find("button", HTMLButtonElement, form)];
  const report = (/** @type {string | undefined} */ error) => {
    output.classList.toggle("bad", Boolean(error));
    output.value = error ?? `${done} at ${new Date().toLocaleTimeString()}.`;
  };
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const fields = new FormData(form);
    try {
      button.disabled = true;
      const body = bodyOf(roomField.dataset.name ?? "", (field) => String(fields.get(field)));
      if (body) report((await call(name, {}, body)).error);
    } catch (error) {
      report(`The data is not JSON: ${error instanceof Error ? error.message : error}`);
    } finally {
      button.disabled = false;
    }
  });
}

offer("publish", "Published", (room, field) => {
  JSON.parse(field("data")); // it goes as typed, so that long numbers keep their digits
  return `{"data":${field("data")},${JSON.stringify({ room, path: field("path"), key: field("key") }).slice(1)}`;
});
offer("remove", "Removed", (room, field) =>
  confirm(`Remove the members of “${field("members")}” from “${room}”?`) && JSON.stringify({ members: field("members"), room }));
offer("disconnect", "Disconnected", (room, field) =>
  confirm(`Disconnect every member of “${room}”?`) && JSON.stringify({ room, status: Number(field("status")), reason: field("reason") }));

watchNodes();
watchRooms(roomField);
watchPresence(roomField);

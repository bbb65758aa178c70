import { ReplyError } from "./errors.js";
import { decodeText } from "./platform.js";

/**
 * A frame from the server. An absent string is "".
 * @typedef {object} Envelope
 * @property {string} id
 * @property {string} path
 * @property {string} event
 * @property {string} room
 * @property {string} pos
 * @property {string} code
 * @property {unknown} data
 * @property {number} size the length of the frame
 */

// Every message carries an id, because the server invents one when it replies to a message
// without, and that reply would look like a request. The server's own ids are UUIDs.
export const SEND_PREFIX = "s:";
export const REQUEST_PREFIX = "r:";
export const LEAVE_PREFIX = "l:";
export const PROBE_PREFIX = "p:";

/** JSON.stringify, but a value that it would lose without a word is a TypeError. @param {unknown} value */
export function encode(value) {
  return JSON.stringify(value, function (key, member) {
    const lost = lostAs(member, this[key]);
    if (lost) throw new TypeError(`JSON cannot carry the ${lost}${key && ` in "${key}"`}`);
    return member;
  });
}

/** Names a value that JSON loses. @param {unknown} value after toJSON @param {unknown} original */
function lostAs(value, original) {
  if (typeof value === "function" || typeof value === "symbol") return typeof value;
  if (typeof value === "number") return Number.isFinite(value) ? "" : `number ${value}`;
  if (value === null) return original instanceof Date ? "invalid Date" : "";
  if (typeof value !== "object") return "";
  const kind = Object.prototype.toString.call(value).slice("[object ".length, -1);
  return ["Object", "Array", "String", "Number", "Boolean"].includes(kind) ? "" : kind;
}

/** @param {unknown} frame a string or an ArrayBuffer @returns {Envelope} */
export function decode(frame) {
  const text = typeof frame === "string" ? frame : decodeText(/** @type {ArrayBuffer} */ (frame));
  try {
    const envelope = JSON.parse(text);
    if (typeof envelope !== "object" || Array.isArray(envelope)) throw new TypeError("not an object");
    const [id, path, event, room, pos, code] = ["id", "path", "event", "room", "pos", "code"].map((key) => String(envelope[key] ?? ""));
    return { id, path, event: path ? "" : event, room, pos, code, data: envelope.data, size: text.length };
  } catch (cause) {
    throw new TypeError(`the server sent something other than a JSON envelope: ${text.slice(0, 80)}`, { cause });
  }
}

/** Recognises the server's error forms, and not an item, or data that merely has an error field. @param {Envelope} reply */
export function replyError({ event, code, data }) {
  if (event) return undefined;
  const { error, fields, code: inner, ...others } = Object(typeof data === "object" ? data : null);
  if (code) return new ReplyError(typeof error === "string" ? error : code, fields, code);
  if (typeof error !== "string" || error === "" || Object.keys(others).length > 0) return undefined;
  return typeof inner === "object" || typeof inner === "boolean" ? undefined : new ReplyError(error, fields, inner);
}

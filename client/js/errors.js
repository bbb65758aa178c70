/** @import * as api from "../index.js" */

export const NORMAL_CLOSURE = 1000;
export const MESSAGE_TOO_BIG = 1009;
const ABNORMAL_CLOSURE = 1006;

/** @implements {api.ReplyError} */
export class ReplyError extends Error {
  name = "ReplyError";

  /** @param {string} message @param {Record<string, string>[]} [fields] @param {string | number} [code] */
  constructor(message, fields, code) {
    super(message);
    this.fields = fields ?? [];
    this.code = code;
  }
}

export class TimeoutError extends Error {
  name = "TimeoutError";
}

/** @implements {api.ConnectionError} */
export class ConnectionError extends Error {
  name = "ConnectionError";

  /** @param {string} [message] @param {ErrorOptions} [options] @param {api.Closure} [closure] that caused it */
  constructor(message, options, closure) {
    super(message, options);
    if (!closure) return;
    this.code = closure.code;
    this.reason = closure.reason;
  }
}

/** @param {api.Closure} closure @param {string} consequence the end of the sentence */
export function closedError(closure, consequence) {
  return new ConnectionError(`connection closed (${`${closure.code} ${closure.reason}`.trim()})${consequence}`, {}, closure);
}

/** @param {string} reason @returns {api.Closure} */
export function abnormal(reason) {
  return { code: ABNORMAL_CLOSURE, reason };
}

/** True of a reply which says that the server could not serve a message just now. @param {unknown} error */
export function isNotNow(error) {
  return error instanceof ReplyError && (error.code === "busy" || error.code === "timeout");
}

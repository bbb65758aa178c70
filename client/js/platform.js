// What browsers, Node and React Native do not all have.

export const LONGEST_TIMER = 2 ** 31 - 1; // setTimeout fires at once beyond this

/** @typedef {ReturnType<typeof setTimeout> | undefined} Timer */

/** @param {number} delay @param {() => void} action @returns {Timer} */
export function after(delay, action) {
  return delay > LONGEST_TIMER ? undefined : setTimeout(action, delay);
}

/**
 * Calls action when the page wakes or goes online. Returns the function that ends this.
 * @param {(event: "online" | "awake") => void} action
 */
export function onWake(action) {
  const { document } = globalThis;
  const online = () => action("online");
  const awake = () => action("awake");
  const shown = () => document?.visibilityState === "hidden" || awake();
  /** @param {"addEventListener" | "removeEventListener"} method */
  const apply = (method) => {
    globalThis[method]?.("online", online);
    document?.[method]?.("resume", awake);
    document?.[method]?.("visibilitychange", shown);
  };
  apply("addEventListener");
  return () => apply("removeEventListener");
}

/** @param {AbortSignal | undefined} signal @returns {unknown} */
export function abortReason(signal) {
  return signal?.reason === undefined ? Object.assign(new Error("aborted"), { name: "AbortError" }) : signal.reason;
}

/** @param {AbortSignal | undefined} signal */
export function throwIfAborted(signal) {
  if (signal?.aborted) throw abortReason(signal);
}

/** @param {ArrayBuffer} bytes in UTF-8 */
export function decodeText(bytes) {
  if (globalThis.TextDecoder) return new TextDecoder().decode(bytes);
  return decodeURIComponent(Array.from(new Uint8Array(bytes), (byte) => `%${hex(byte)}`).join(""));
}

/** Returns 128 random bits as text. */
export function randomKey() {
  const bytes = new Uint8Array(16);
  return Array.from(globalThis.crypto?.getRandomValues?.(bytes) ?? bytes.map(() => Math.random() * 256), hex).join("");
}

/** @param {number} byte */
function hex(byte) {
  return byte.toString(16).padStart(2, "0");
}

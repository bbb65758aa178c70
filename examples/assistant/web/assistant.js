import { Client, ReplyError } from "./pollmux.js";

/** @typedef {{number: number, text: string, last?: boolean}} Token */

const STALLED_AFTER = 2000; // milliseconds without a token, after which the page asks for the rest

const element = (/** @type {string} */ selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const input = /** @type {HTMLInputElement} */ (element("#text"));
const client = new Client("ws", { maxDelay: 2000 });
let leaveAnswer = () => {};

client.onState((state) => {
  element("#link").dataset.state = state;
  element("#link").textContent = state === "open" ? "Connected" : "Reconnecting…";
});

element("#ask").addEventListener("submit", (event) => {
  event.preventDefault();
  const id = Array.from(crypto.getRandomValues(new Uint8Array(16)), (byte) => byte.toString(16).padStart(2, "0")).join("");
  history.replaceState(null, "", `#${new URLSearchParams({ id, text: input.value })}`);
  showAnswer(id, input.value, 0);
  input.value = "";
});

// The address names the answer, so a reload shows it again.
const { id, text } = Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
if (id && text) showAnswer(id, text, STALLED_AFTER);

/** @param {string} id @param {string} text the question @param {number} askAfter milliseconds to wait for tokens first */
function showAnswer(id, text, askAfter) {
  leaveAnswer();
  element("#question").textContent = text;
  element("#answer").replaceChildren();
  showStatus("writing", "");
  let tokens = 0;
  let stall = setTimeout(ask, askAfter);
  const asking = new AbortController();

  const room = client.follow("/answer", { id }, {
    /** @param {Token} token */
    onMessage(token) {
      if (token.number !== tokens) return lost(); // the broker forgot the beginning while the answer went on
      tokens++;
      element("#answer").append(token.text);
      if (token.last) end("whole", `Complete: ${tokens} tokens.`);
      else awaitToken();
      element("#status").scrollIntoView({ block: "nearest" });
    },
    onStart: () => tokens > 0 && awaitToken(),
    onMissed: lost,
    onError: fail,
  });

  function awaitToken() {
    clearTimeout(stall);
    stall = setTimeout(ask, STALLED_AFTER);
  }

  // Only a refusal ends the answer. After any other failure, it stalls and is asked for again.
  function ask() {
    awaitToken();
    if (tokens > 0 && client.state !== "open") return;
    client.request("/ask", { id, text, from: tokens }, { signal: asking.signal }).catch((error) => {
      if (error instanceof ReplyError && !["busy", "timeout"].includes(String(error.code)) && !asking.signal.aborted) fail(error);
    });
  }

  function lost() {
    end("failed", "Part of this answer was lost. Please ask again.");
  }

  /** @param {unknown} error */
  function fail(error) {
    end("failed", `This answer failed: ${error instanceof Error ? error.message : error}`);
  }

  /** @param {"whole" | "failed"} state @param {string} status */
  function end(state, status) {
    leaveAnswer();
    showStatus(state, status);
  }

  leaveAnswer = () => {
    clearTimeout(stall);
    asking.abort();
    room.stop();
  };
}

/** @param {"writing" | "whole" | "failed"} state @param {string} status */
function showStatus(state, status) {
  element("main").dataset.state = state;
  element("#status").textContent = status;
}

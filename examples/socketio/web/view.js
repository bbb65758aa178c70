/** @typedef {{key: string, from: string, text: string}} Line */

const element = (/** @type {string} */ selector) => /** @type {HTMLElement} */ (document.querySelector(selector));

/** @param {string} text */
export function showState(text) {
  element("#state").textContent = text;
}

/** @param {Pick<Line, "from" | "text">} line */
export function showLine({ from, text }) {
  element("#lines").appendChild(document.createElement("li")).textContent = `${from}: ${text}`;
}

export const showGap = () => showLine({ from: "…", text: "some lines were lost" });

/** @param {string} from @param {(line: Line) => Promise<unknown>} say */
export function onSubmit(from, say) {
  const input = /** @type {HTMLInputElement} */ (element("input"));
  element("form").addEventListener("submit", (event) => {
    event.preventDefault();
    const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    say({ key, from, text: input.value }).catch((error) => showState(`Not sent: ${error.message}`));
    input.value = "";
  });
}

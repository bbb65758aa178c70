import { asDuration, element, setText } from "./dom.js";

/** @typedef {{ at: number, values: number[] }} Sample */

// The time axis grows through these spans, in seconds. A longer silence than maxGap breaks the line.
const spans = [30, 60, 120, 300, 600];
const maxGap = 75;

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 */
function shape(tag, className) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  made.setAttribute("class", className);
  return made;
}

/** Returns a round number at or above n, for units that are `base` apart. @param {number} n @param {number} base */
function ceiling(n, base) {
  const unit = base ** Math.floor(Math.log(Math.max(n, 1)) / Math.log(base));
  const decade = unit * 10 ** Math.floor(Math.log10(Math.max(n / unit, 1)));
  return decade * ([1, 1.5, 2, 3, 4, 5, 6, 8].find((step) => step * decade >= n) ?? 10);
}

/**
 * Fills a card with the latest values and a plot of the last minutes. Pointing at the
 * plot shows the values of that moment.
 * @param {Element} card
 * @param {{ labels?: string[], format: (n: number) => string, base?: number }} options
 * @returns {(values?: number[]) => void} adds a sample, or a gap
 */
export function plot(card, { labels = [""], format, base = 1000 }) {
  const series = labels.map((label, i) => {
    const value = element("b", "", "–");
    const [line, area] = [shape("path", `line series${i}`), shape("path", `area series${i}`)];
    return { value, line, area, readout: element("span", `series${i}`, value, label) };
  });
  const [svg, cursor] = [shape("svg", ""), shape("path", "cursor")];
  const [top, from, to] = [element("small"), element("small"), element("small")];
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  svg.setAttribute("aria-hidden", "true");
  svg.append(...series.flatMap((s) => [s.area, s.line]), cursor);
  card.append(element("p", "readout", ...series.map((s) => s.readout)), element("div", "canvas", top, svg), element("p", "axis", from, to));

  /** @type {Sample[]} */
  let samples = [];
  /** @type {number | undefined} from 0 to 100 */
  let pointer;

  function draw() {
    const latest = samples.at(-1);
    if (!latest) return;
    const span = spans.find((s) => s >= latest.at - samples[0].at) ?? Math.max(...spans);
    const highest = ceiling(Math.max(...samples.flatMap((s) => s.values)) * 1.05, base);
    const x = (/** @type {Sample} */ s) => 100 - ((latest.at - s.at) / span) * 100;
    const distance = (/** @type {Sample} */ s) => Math.abs(x(s) - (pointer ?? 100));
    const shown = samples.reduce((best, s) => (distance(s) <= distance(best) ? s : best));

    /** @type {Sample[][]} */
    const runs = [];
    samples.forEach((s, i) => {
      if (s.values.length === 0) return;
      if (!samples[i - 1]?.values.length || s.at - samples[i - 1].at > maxGap) runs.push([]);
      runs[runs.length - 1].push(s);
    });
    series.forEach(({ value, line, area }, i) => {
      const lines = runs.map((run) => `M${run.map((s) => `${x(s).toFixed(2)} ${(100 - (s.values[i] / highest) * 100).toFixed(2)}`).join("L")}h0`);
      line.setAttribute("d", lines.join(""));
      area.setAttribute("d", lines.map((path, run) => `${path}V100H${x(runs[run][0])}Z`).join(""));
      setText(value, shown.values.length ? format(shown.values[i]) : "–");
    });
    cursor.setAttribute("d", pointer === undefined ? "" : `M${x(shown)} 0V100`);
    setText(top, format(highest));
    setText(from, `${asDuration(span)} ago`);
    setText(to, pointer === undefined ? "now" : new Date(shown.at * 1000).toLocaleTimeString());
  }

  svg.addEventListener("pointermove", (event) => {
    const box = svg.getBoundingClientRect();
    pointer = ((event.clientX - box.left) / box.width) * 100;
    draw();
  });
  svg.addEventListener("pointerleave", () => {
    pointer = undefined;
    draw();
  });
  return (values = []) => {
    const at = Date.now() / 1000;
    samples = [...samples.filter((s) => s.at <= at && at - s.at <= Math.max(...spans)), { at, values }];
    draw();
  };
}

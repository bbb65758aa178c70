import { call, poll } from "./api.js";
import { asBytes, asCount, asDuration, asRate, counted, element, find, keyedList, say, setText } from "./dom.js";
import { plot } from "./plot.js";

/** @typedef {"MessagesIn" | "MessagesOut" | "Handoffs" | "Accepted" | "Refused" | "Dropped"} Counter */
/** @typedef {"Connections" | "Fallback" | "BlockedHandlers" | "QueuedBytes" | "Rooms" | "UnheardRooms"} Gauge */
/** @typedef {Record<Counter | Gauge, number> & { PerWorker: number[] | null, Closes: Record<string, number> }} Stats */
/** @typedef {{ id: string, host: string, uptime: number, stats: Stats }} Report */
/** @typedef {Report & { before?: Report, busiest: number }} Progress */

/** Returns NaN at a node's first report. @param {Progress} node @param {Counter} counter */
function perSecond({ stats, uptime, before }, counter) {
  return before ? (stats[counter] - before.stats[counter]) / (uptime - before.uptime) : NaN;
}

/** @param {Counter} counter @returns {(node: Progress) => string} */
const rateOf = (counter) => (node) => (node.before ? asRate(perSecond(node, counter)) : "–");

/** @type {[label: string, meaning: string, value: (node: Progress) => string][]} */
const figures = [
  ["Connections", "Open now", (n) => asCount(n.stats.Connections)],
  ["New/s", "Connections accepted", rateOf("Accepted")],
  ["In/s", "Messages received", rateOf("MessagesIn")],
  ["Out/s", "Messages sent", rateOf("MessagesOut")],
  ["Queued", "Output that clients have not taken, and input that waits for a handler", (n) => asBytes(n.stats.QueuedBytes)],
  ["Blocked", "Handlers that have left their worker and not yet returned; WithMaxBlocked bounds them", (n) => asCount(n.stats.BlockedHandlers)],
  ["Hand-offs/s", "Times that a worker moved on from a blocked handler", rateOf("Handoffs")],
  ["Rooms", "With members on this node", (n) => asCount(n.stats.Rooms)],
];

/** Lists what has gone wrong since the node started, or costs it more than it should. @param {Stats} stats */
function remarks(stats) {
  const closes = Object.entries(stats.Closes).map(([status, count]) => `${asCount(count)} × status ${status}`);
  return [
    stats.Fallback && `${counted(stats.Fallback, "connection")} not polled`,
    stats.Refused && `${counted(stats.Refused, "handshake")} refused`,
    stats.Dropped && `${counted(stats.Dropped, "message")} dropped`,
    closes.length && `Closed: ${closes.join(", ")}`,
  ].filter(Boolean).join(" · ");
}

function nodeRow() {
  const [host, life, bars, spread] = [element("b"), element("small"), element("div", "workers"), element("small")];
  const [alarm, notes] = [element("p", "bad"), element("p", "quiet")];
  const values = figures.map(() => element("dd"));
  const cells = figures.map(([label, title], i) => Object.assign(element("div", "", element("dt", "", label), values[i]), { title }));
  const showWorkers = keyedList(bars, (/** @type {{ index: number, count: number, most: number }} */ w) => `${w.index}`, () => {
    const node = element("i");
    return {
      node,
      update({ index, count, most }) {
        node.style.setProperty("--share", `${(count / most) * 100}%`);
        node.title = `Worker ${index}: ${counted(count, "connection")}`;
      },
    };
  });
  return {
    node: element("div", "node", element("div", "", host, life), element("div", "", bars, spread), element("dl", "", ...cells), alarm, notes),
    update(/** @type {Progress} */ report) {
      const { stats } = report;
      const workers = stats.PerWorker ?? [];
      const [least, most] = [Math.min(...workers), Math.max(...workers)];
      setText(host, report.host);
      setText(life, `${report.id} · up ${asDuration(report.uptime)}`);
      showWorkers(workers.map((count, index) => ({ index, count, most: report.busiest })));
      const each = least === most ? asRate(most) : `${asRate(least)}–${asRate(most)}`;
      setText(spread, workers.length ? `${counted(workers.length, "worker")}, ${each} each` : "No workers yet");
      figures.forEach(([, , value], i) => setText(values[i], value(report)));
      setText(alarm, `${counted(stats.UnheardRooms, "room")} cannot hear the broker`);
      setText(notes, remarks(stats));
      alarm.hidden = stats.UnheardRooms === 0;
      notes.hidden = !notes.textContent;
    },
  };
}

export function watchNodes() {
  const card = (/** @type {string} */ id) => find(id, HTMLElement);
  const connections = plot(card("#connections"), { format: asCount });
  const messages = plot(card("#messages"), { labels: ["in", "out"], format: asRate });
  const queued = plot(card("#queued"), { format: asBytes, base: 1024 });
  const blocked = plot(card("#blocked"), { format: asCount });
  const showNodes = keyedList(card("#nodes"), (/** @type {Progress} */ node) => node.id, nodeRow);
  /** @type {Map<string, Report>} */
  let last = new Map();

  poll({
    pause: (took) => Math.max(1000 - took, 200),
    ask: () => call("stats", {}),
    show(/** @type {{ nodes?: Report[], error?: string }} */ { nodes, error }) {
      say("#trouble", error);
      card("#status").classList.toggle("bad", Boolean(error));
      setText(card("#status"), nodes ? `${error ? "Incomplete" : "Live"} · ${counted(nodes.length, "node")}` : "Offline");
      if (!nodes) return [connections, messages, queued, blocked].forEach((add) => add());

      const busiest = Math.max(1, ...nodes.flatMap((node) => node.stats.PerWorker ?? []));
      const all = nodes.map((node) => ({ ...node, before: last.get(node.id), busiest }));
      last = new Map(nodes.map((node) => [node.id, node]));
      const sum = (/** @type {(node: Progress) => number} */ value) => all.reduce((total, node) => total + (value(node) || 0), 0);
      const open = sum((n) => n.stats.Connections);
      connections([open]);
      messages(all.some((n) => n.before) ? [sum((n) => perSecond(n, "MessagesIn")), sum((n) => perSecond(n, "MessagesOut"))] : []);
      queued([sum((n) => n.stats.QueuedBytes)]);
      blocked([sum((n) => n.stats.BlockedHandlers)]);
      showNodes(all.sort((a, b) => a.host.localeCompare(b.host, "en", { numeric: true })));
      document.title = `${asCount(open)} connected · pollmux`;
    },
  });
}

// Gives each scenario a client, a room of its own and a root.
import { Client } from "@pollmux/client";
import { ClientProvider } from "@pollmux/client/react";
import { Activity, StrictMode, createElement as h } from "react";
import { flushSync } from "react-dom";
import { createRoot } from "react-dom/client";
import { scenarios } from "./scenarios.js";

/** Waits until read gives what is wanted. */
async function until(read, want) {
  const deadline = performance.now() + 30_000;
  for (;;) {
    const got = JSON.stringify(await read());
    if (got === JSON.stringify(want)) return;
    if (performance.now() > deadline) throw new Error(`${read} gives ${got}, not ${JSON.stringify(want)}`);
    await new Promise((resolve) => setTimeout(resolve, 5));
  }
}

function same(got, want) {
  if (JSON.stringify(got) !== JSON.stringify(want)) throw new Error(`got ${JSON.stringify(got)}, want ${JSON.stringify(want)}`);
}

/** Mounts a component that calls a hook. `renders` has the props and the result of every render. */
function mount(client, useHook, props) {
  const root = createRoot(document.createElement("div"));
  const renders = [];
  function Probe({ props }) {
    renders.push({ props, result: useHook(props) });
    return null;
  }
  const render = (props, mode = "visible") =>
    flushSync(() => root.render(h(StrictMode, null, h(ClientProvider, { client }, h(Activity, { mode }, h(Probe, { props }))))));
  render(props);
  return { renders, render, unmount: () => root.unmount(), get now() { return renders.at(-1).result; } };
}

globalThis.scenarioNames = Object.keys(scenarios);
globalThis.runScenario = async (name) => {
  const [client, other] = [0, 1].map(() => new Client("/ws", { lazy: true, minDelay: 20, timeout: 30_000 }));
  const mounted = [];
  try {
    await scenarios[name]({
      client, other, until, same,
      room: crypto.randomUUID(),
      mount: (useHook, props) => mounted[mounted.push(mount(client, useHook, props)) - 1],
      publish: (room, count = 1) => other.request("/publish", { room, count }),
      // It goes behind whatever the hooks have sent.
      fact: async (room, name) => (await client.request("/facts", room))[name],
    });
  } finally {
    for (const probe of mounted) probe.unmount();
    for (const each of [client, other]) each.close();
  }
};

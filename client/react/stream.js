import { Feed } from "./feed.js";

/** @import { Client } from "../index.js" */
/** @import { KeepOptions, Streamed } from "./index.js" */

/**
 * A feed of a stream's items. When React hides its component and shows it again, an unfinished stream begins anew.
 * @param {Client} client @param {string | null} path @param {unknown} data @param {KeepOptions} options
 */
export function streamFeed(client, path, data, { keep = Infinity }) {
  /** @type {AbortController | undefined} */
  let run;
  /** @type {Omit<Streamed, "items" | "dropped">} */
  const first = {
    status: path === null ? "idle" : "running",
    error: undefined,
    cancel() {
      if (feed.state.status === "running") feed.set({ status: "cancelled" });
      run?.abort();
    },
  };
  /** @type {Feed<typeof first>} */
  const feed = new Feed(first, keep, async (_, unsubscribed) => {
    if (path === null || feed.state.status !== "running") return;
    if (run) feed.clear();
    const current = (run = new AbortController());
    const { signal } = current;
    unsubscribed.addEventListener("abort", () => current.abort());
    try {
      for await (const item of client.stream(path, data, { signal })) if (!signal.aborted) feed.add(item);
      if (!signal.aborted) feed.set({ status: "done" });
    } catch (error) {
      if (!signal.aborted) feed.set({ status: "failed", error });
    }
  });
  return feed;
}

import { ConnectionError } from "../js/errors.js";
import { Feed } from "./feed.js";

/** @import { Client, Room } from "../index.js" */
/** @import { Followed, UseFollowOptions } from "./index.js" */

const KEPT_MESSAGES = 1000;

/**
 * A feed of a room's messages. When React hides its component and shows it again, it goes on from its position.
 * @param {Client} client @param {string | null} path @param {object | null | undefined} data
 * @param {UseFollowOptions} options @param {{current: UseFollowOptions}} latest has the callbacks
 */
export function followFeed(client, path, data, { since, keep = KEPT_MESSAGES }, latest) {
  /** @type {Omit<Followed, "messages" | "dropped">} */
  const first = { status: path === null ? "idle" : "waiting", error: undefined, room: undefined, missedAt: undefined };
  return new Feed(first, keep, (feed, unsubscribed) => {
    if (path === null) return;
    /** @param {unknown} error */
    const fail = (error) => feed.set({ status: "failed", error });
    if (feed.state.status !== "waiting") feed.set({ status: "waiting", error: undefined });
    try {
      /** @type {Room} */
      const room = client.follow(path, data, {
        since,
        onStart: () => feed.set({ status: "live", room: room.name }),
        onError: fail,
        onMessage(message, origin) {
          if (!origin.path) feed.add(message);
          return latest.current.onMessage?.(message, origin);
        },
        onMissed() {
          feed.set({ missedAt: feed.total });
          return latest.current.onMissed?.();
        },
      });
      const stopListening = client.onState((state) => {
        if (feed.state.status === "failed") return;
        if (state === "closed") fail(new ConnectionError("the client is closed"));
        if (state === "connecting") feed.set({ status: "waiting" });
      });
      unsubscribed.addEventListener("abort", () => {
        since = room.position;
        stopListening();
        room.stop();
      });
    } catch (error) {
      fail(error);
    }
  });
}

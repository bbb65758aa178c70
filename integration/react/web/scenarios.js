import { useClientState, useFollow, usePresence, usePush, useStream } from "@pollmux/client/react";
import { useEffect } from "react";
import { hydrateRoot } from "react-dom/client";
import { everything } from "./everything.js";

// A message is [room, number].
const numbers = (probe) => probe.now.messages.map(([, number]) => number);
const useRoom = (room) => useFollow("/follow", { room });

export const scenarios = {
  async "the stage runs effects twice"({ mount, same }) {
    let runs = 0;
    mount(() => useEffect(() => void runs++, []));
    same(runs, 2);
  },

  async "the provider connects a lazy client, and its state is seen"({ client, mount, until, same }) {
    const probe = mount(useClientState);
    same(probe.now, "connecting");
    await until(() => probe.now, "open");
    client.close();
    await until(() => probe.now, "closed");
    const late = mount(useRoom, "late");
    await until(() => [late.now.status, late.now.error?.name], ["failed", "ConnectionError"]);
  },

  async "a push reaches the latest listener once"({ client, mount, same }) {
    const heard = [];
    const probe = mount(([path, tag]) => usePush(path, (data) => heard.push(tag + data)), ["/a", "first"]);
    for (const props of [["/a", "second"], ["/b", "third"], [null, "off"]]) {
      probe.render(props);
      for (const name of ["/a", "/b"]) await client.request("/push", name);
    }
    same(heard, ["second7", "third7"]);
  },

  async "a follow asks once, gets each message once, and leaves"({ room, mount, publish, fact, until, same }) {
    await publish(room, 2);
    const heard = [];
    const probe = mount(() => useFollow("/follow", { room }, { onMessage: ([, number]) => heard.push(number) }));
    same(probe.now.status, "waiting");
    await until(() => [probe.now.status, probe.now.room], ["live", room]);
    probe.render("the same data in a new object");
    await publish(room);
    await until(() => numbers(probe), [1, 2, 3]);
    same([heard, await fact(room, "calls")], [[1, 2, 3], 1]);
    probe.unmount();
    await until(() => fact(room, "members"), 0);
  },

  async "no render and no callback has another room's messages or people"({ room, mount, publish, fact, until, same }) {
    const rooms = [room, `${room} 2`];
    const strays = [];
    const probe = mount((room) => ({
      ...useFollow("/follow", { room }, { onMessage: ([from]) => from === room || strays.push(from) }),
      people: usePresence(room).list.map(({ info }) => info),
    }), rooms[0]);
    for (let round = 1; round <= 8; round++) {
      const next = rooms[round % 2];
      const published = Promise.all(rooms.map((room) => publish(room)));
      for (const room of [next, rooms[0], rooms[1], next]) {
        probe.render(room);
        if (round > 4) await Promise.resolve(); // so that each of them reaches the server
      }
      await published;
      await until(() => [numbers(probe), probe.now.people], [Array.from({ length: round }, (_, i) => i + 1), [next]]);
    }
    for (const { props, result } of probe.renders) strays.push(...[...result.messages.map(([from]) => from), ...result.people].filter((from) => from !== props));
    same(strays, []);
    await until(() => fact(rooms[1], "members"), 0);
  },

  async "two components share a room, and the last leaves it"({ room, mount, publish, fact, until }) {
    const first = mount(useRoom, room);
    await publish(room);
    await until(() => numbers(first), [1]);
    const second = mount(useRoom, room);
    await publish(room);
    await until(() => [first, second].map(numbers), [[1, 2], [1, 2]]);
    first.unmount();
    await publish(room);
    await until(() => numbers(second), [1, 2, 3]);
    second.unmount();
    await until(() => fact(room, "members"), 0);
  },

  async "a hidden follow leaves, and goes on where it was"({ room, mount, publish, fact, until }) {
    const probe = mount(useRoom, room);
    await publish(room);
    await until(() => numbers(probe), [1]);
    probe.render(room, "hidden");
    await until(() => fact(room, "members"), 0);
    await publish(room, 11); // more than a newcomer gets
    probe.render(room);
    await until(() => numbers(probe), Array.from({ length: 12 }, (_, i) => i + 1));
  },

  async "a follow lasts through a lost connection"({ room, other, mount, publish, until, same }) {
    const probe = mount(useRoom, room);
    await publish(room);
    await until(() => numbers(probe), [1]);
    probe.renders.splice(0, probe.renders.length - 1);
    await other.request("/disconnect", room);
    await publish(room);
    await until(() => [probe.renders.some(({ result }) => result.status === "waiting"), probe.now.status, numbers(probe)], [true, "live", [1, 2]]);
    same(probe.now.missedAt, undefined);
  },

  async "a follow marks a gap, lets old messages go, and lists no named push"({ room, other, mount, publish, until, same }) {
    let misses = 0;
    const probe = mount(() => useFollow("/follow", { room }, { since: "forged", keep: 2, onMissed: () => misses++ }));
    await until(() => probe.now.missedAt, 0);
    await publish(room, 4);
    await other.request("/announce", room);
    await publish(room);
    await until(() => [numbers(probe), probe.now.dropped], [[4, 5], 3]);
    same(misses, 1);
  },

  async "a refused follow fails, and a null path is idle"({ room, mount, until, same }) {
    const probe = mount(([path, room]) => useFollow(path, { room }), ["/follow", ""]);
    await until(() => [probe.now.status, probe.now.error?.code], ["failed", "forbidden"]);
    probe.render([null, room]);
    same([probe.now.status, probe.now.error], ["idle", undefined]);
    probe.render(["/follow", room]);
    await until(() => probe.now.status, "live");
  },

  async "presence is there for a late component, and gone with the follow"({ room, other, mount, until, same }) {
    const follower = mount(useRoom, room);
    const early = mount(usePresence, room);
    const visit = other.follow("/follow", { room });
    await until(() => early.now.count, 2);
    same(mount(usePresence, room).renders[0].result.count, 2);
    visit.stop();
    await until(() => early.now.count, 1);
    follower.unmount();
    await until(() => early.now, { list: [], count: 0 });
  },

  async "presence is nobody without a connection"({ client, room, mount, until }) {
    mount(useRoom, room);
    const probe = mount(usePresence, room);
    await until(() => probe.now.count, 1);
    client.close();
    await until(() => probe.now, { list: [], count: 0 });
  },

  async "a stream runs once, and its items are rendered in batches"({ room, mount, fact, until, same }) {
    const began = performance.now();
    const probe = mount(() => useStream("/count", { room, count: 500 }));
    await until(() => probe.now.status, "done");
    same([probe.now.items.length, probe.now.items.every((item, i) => item === i), await fact(room, "calls")], [500, true, 1]);
    const batches = (performance.now() - began) / 9 + 3;
    same(probe.renders.length <= 2 * batches, true); // StrictMode renders twice
  },

  async "a stream is cancelled by a change, by cancel and by unmounting"({ room, mount, fact, until, same }) {
    const probe = mount((count) => useStream("/count", { room, count, hold: true }), 3);
    await until(() => probe.now.items, [0, 1, 2]);
    probe.render(1);
    same(probe.now.items, []);
    await until(async () => [probe.now.items, await fact(room, "cancels")], [[0], 1]);
    probe.now.cancel();
    await until(async () => [probe.now.status, probe.now.items, await fact(room, "cancels")], ["cancelled", [0], 2]);
    probe.render(2);
    await until(() => probe.now.items, [0, 1]);
    probe.unmount();
    await until(() => fact(room, "cancels"), 3);
  },

  async "a hidden stream begins anew, without repeats"({ room, mount, fact, until }) {
    const probe = mount(() => useStream("/count", { room, count: 2, hold: true }));
    await until(() => probe.now.items, [0, 1]);
    probe.render(undefined, "hidden");
    await until(() => fact(room, "cancels"), 1);
    probe.render();
    await until(async () => [await fact(room, "calls"), probe.now.items], [2, [0, 1]]);
  },

  async "a stream's error is its status"({ room, mount, until }) {
    const probe = mount(() => useStream("/count", { room, count: -1 }));
    await until(() => [probe.now.status, probe.now.error?.code], ["failed", "invalid"]);
  },

  async "a page from the server hydrates, though its client is open by then"({ client, until, same }) {
    const container = document.createElement("div");
    container.setHTMLUnsafe(await (await fetch("/rendered.html")).text());
    same(container.textContent, "connecting waiting 0 running 0");
    await client.request("/facts", "");
    const errors = [];
    const root = hydrateRoot(container, everything(client), { onRecoverableError: (error) => errors.push(error.message) });
    await until(() => container.textContent, "open live 1 done 2");
    root.unmount();
    same(errors, []);
  },
};

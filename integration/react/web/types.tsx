// Only compiled: right uses of the hooks, and wrong ones under @ts-expect-error.
import { Client } from "@pollmux/client";
import * as untyped from "@pollmux/client/react";

interface Api {
  routes: { "/count": { kind: "stream"; input: { to: number }; output: number } };
  patterns: [{ pattern: "/rooms/:name"; segments: ["rooms", name: string]; kind: "follow"; input: undefined | null; output: { text: string } }];
  pushes: { "/news": { title: string } };
}

const { useClient, useFollow, usePush, useStream } = untyped.hooksFor<Api>();

export const typed = <untyped.ClientProvider client={new Client<Api>("/ws")}><p /></untyped.ClientProvider>;
export const plain = <untyped.ClientProvider client={new Client("/ws")} />;

export function useRightly(room: string | undefined) {
  const { messages } = useFollow(room ? `/rooms/${room}` : null, null, { onMessage: (line) => line.text });
  const { items } = useStream(room ? "/count" : null, { to: 3 });
  usePush("/news", (news) => news.title);
  untyped.usePush<number>("/any", (count) => count + 1);
  return [messages[0].text, items[0] + 1, untyped.useFollow<string>("/any").messages[0].length, untyped.usePresence<string>(room).list[0].info.length];
}

export function useWrongly(room: string | undefined) {
  // @ts-expect-error No such route.
  useFollow(room ? `/room/${room}` : null);
  // @ts-expect-error A stream is no follow.
  useFollow("/count", { to: 3 });
  // @ts-expect-error No such field.
  useFollow("/rooms/a").messages[0].title;
  // @ts-expect-error No data.
  useStream("/count");
  // @ts-expect-error No such push.
  usePush("/olds", () => {});
  // @ts-expect-error The client is checked too.
  useClient().request("/count", { to: 3 });
}

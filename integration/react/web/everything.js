import { ClientProvider, useClientState, useFollow, usePresence, usePush, useStream } from "@pollmux/client/react";
import { StrictMode, createElement as h } from "react";

function Everything() {
  const follow = useFollow("/follow", { room: "rendered" });
  const stream = useStream("/count", { room: "rendered stream", count: 2 });
  usePush("/news", () => {});
  return h("p", null, [useClientState(), follow.status, usePresence("rendered").count, stream.status, stream.items.length].join(" "));
}

/** A page with every hook, for the server and the browser. */
export const everything = (client) => h(StrictMode, null, h(ClientProvider, { client }, h(Everything)));

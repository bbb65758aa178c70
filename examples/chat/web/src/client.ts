import { Client } from "@pollmux/client";
import { hooksFor } from "@pollmux/client/react";
import type { Api, Person } from "./api";

/** Who this window says it is. It lasts through a reload. */
export function me(): Person {
  return {
    user: stored("user", Math.random().toString(36).slice(2)),
    name: stored("name", `Guest ${100 + Math.floor(Math.random() * 900)}`),
  };
}

function stored(key: string, fallback: string) {
  const value = sessionStorage.getItem(key) ?? fallback;
  sessionStorage.setItem(key, value);
  return value;
}

// After a reconnect the client follows its rooms again by itself, from where it had got to.
export const client = new Client<Api>("/ws", {
  minDelay: 250,
  maxDelay: 5000,
  timeout: 30_000, // long enough for what is typed during a restart
  onOpen: (connection) => connection.request("/hello", me()),
});

export const { useClientState, useFollow, usePresence } = hooksFor<Api>();

export const describe = (error: unknown) => (error instanceof Error ? error.message : String(error));

import type { ReactElement, ReactNode } from "react";
import type { Client, Origin, Presence } from "../index.js";
import type { Arguments, FollowArguments, Output, Path, PushData, PushName, Subject } from "../routes.js";

export interface KeepOptions {
  /** How many of the latest to hold. Default: 1,000 messages of a follow, and all items of a stream. */
  keep?: number;
}

export interface UseFollowOptions<Message = unknown> extends KeepOptions {
  /** The position to begin from. It is read when the path or the data changes. */
  since?: string;
  /** Receives each message once, as it arrives. */
  onMessage?(message: Message, origin: Origin): void;
  /** Messages were lost: load your state again. */
  onMissed?(): void;
}

export interface Followed<Message = unknown> {
  /** "waiting" is for the server to accept, at first and after a lost connection. "idle" is for a path. */
  readonly status: "idle" | "waiting" | "live" | "failed";
  /** Why it failed. */
  readonly error: unknown;
  /** The server's name for the room, once it has accepted. */
  readonly room: string | undefined;
  /** The latest messages, oldest first. Named pushes are for usePush. */
  readonly messages: readonly Message[];
  /** How many older ones `keep` has let go. `dropped + index` is a message's lasting key. */
  readonly dropped: number;
  /** If messages were lost, the key of the first one after the latest gap. */
  readonly missedAt: number | undefined;
}

export interface Streamed<Item = unknown> {
  readonly status: "idle" | "running" | "done" | "cancelled" | "failed";
  /** Why it failed. */
  readonly error: unknown;
  readonly items: readonly Item[];
  /** How many older ones `keep` has let go. */
  readonly dropped: number;
  /** Stops a running stream, and keeps its items. */
  readonly cancel: () => void;
}

/** None of them sends anything in a render, or on the server. A path or room of null switches a hook off. */
export interface Hooks<Api = unknown> {
  /** The provider's client. */
  useClient(): Client<Api>;
  /** Its state, which is "connecting" on the server and during hydration. */
  useClientState(): Client["state"];
  /** Calls the latest listener with each push of a name, while the component is mounted. */
  usePush<T extends Subject<Api> = Subject<Api>>(path: PushName<Api, T> | null, listener: (data: PushData<Api, T>, origin: Origin) => void): void;
  /** Follows a room while the component is mounted. Another path, or data with other JSON, begins afresh. */
  useFollow<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "follow"> | null, ...rest: FollowArguments<Api, T, UseFollowOptions<Output<Api, T>>>): Followed<Output<Api, T>>;
  /** Who is in a room whose route calls WatchPresence. It is nobody while there is no connection. */
  usePresence<Info = unknown>(room: string | null | undefined): Presence<Info>;
  /** Runs a stream, and cancels it on unmounting. Another path, or data with other JSON, begins afresh. */
  useStream<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "stream"> | null, ...rest: Arguments<Api, T, KeepOptions>): Streamed<Output<Api, T>>;
}

/** Gives a client to the hooks below it, and connects it if it is lazy. It never closes the client. */
export function ClientProvider<Api>(props: { client: Client<Api>; children?: ReactNode }): ReactElement;

/** The same hooks, checked against a generated Api. */
export function hooksFor<Api>(): Hooks<Api>;

export const useClient: Hooks["useClient"];
export const useClientState: Hooks["useClientState"];
export const usePush: Hooks["usePush"];
export const useFollow: Hooks["useFollow"];
export const usePresence: Hooks["usePresence"];
export const useStream: Hooks["useStream"];

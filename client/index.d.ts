import type { Arguments, FollowArguments, Output, Path, PushData, PushName, SendArguments, Subject } from "./routes.js";

/** The address of an endpoint: ws, wss, http or https, or in a page a relative one. */
export type Address = string | URL;

/** A way to carry a connection. "http" needs a server with router.WithHTTPTransport. */
export type Transport = "websocket" | "http";

export interface RequestOptions {
  /** Milliseconds from the call to the reply, time in the queue included. Infinity waits for ever. */
  timeout?: number;
  /** Ends the wait with the signal's reason. A request that is still queued is never sent. */
  signal?: AbortSignal;
  /**
   * Gives the request a key, and repeats it until `timeout` after a lost connection or the codes "busy"
   * and "timeout". The handler may then run twice: have it publish with router.Keyed(c.Key(), …).
   */
  retry?: boolean;
}

export interface StreamOptions {
  /** Cancels the stream, whose loop then throws the signal's reason. */
  signal?: AbortSignal;
}

/** Where a push came from. */
export interface Origin {
  /** The name that the server gave it with router.Named. */
  path?: string;
  /** The room, if the push has a name or the room has history. */
  room?: string;
}

export interface FollowOptions<Data = unknown> {
  /** The position to go on from. Default: wherever the route begins. */
  since?: string;
  /** Receives the room's messages, once and in order, except those that a listener of `on` takes. */
  onMessage?(data: Data, origin: Origin): void;
  /** Messages were lost: load your state again. It runs before any later message. */
  onMissed?(): void;
  /** Runs when the server has accepted the follow, on every connection. */
  onStart?(): void;
  /** Receives the ReplyError that ended the follow: a refusal, or the code "left" if the server took the client out. Default: the client's onError. */
  onError?(error: unknown): void;
}

/** A room that the client follows. */
export interface Room {
  /** The server's name for it, once the server has replied. */
  readonly name: string | undefined;
  /** The position of the last message handed on. Store it, and pass it as `since` another day. */
  readonly position: string | undefined;
  /** Ends the follow. If it was the room's last, the client leaves the room, and nothing more of it reaches any hook. */
  stop(): void;
}

/** One connection that is present in a room. */
export interface Present<Info = unknown> {
  /** Names this connection in this room. */
  ref: string;
  /** Names the user, who may have several connections. */
  key: string;
  info: Info;
}

/** Who is present in a room. For a room too large to list, the list is empty and only count tells. */
export interface Presence<Info = unknown> {
  readonly list: readonly Present<Info>[];
  readonly count: number;
}

export interface Sender<Api = unknown> {
  /** Sends data, as JSON, to the route at path. Replies go to onMessage, error replies to onError. */
  send<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "request" | "stream">, ...rest: SendArguments<Api, T>): void;
  /**
   * Sends data and resolves to the data of the first reply. Rejects with a ReplyError,
   * a TimeoutError or a ConnectionError. Without `retry`, a request is never sent twice.
   */
  request<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "request">, ...rest: Arguments<Api, T, RequestOptions>): Promise<Output<Api, T>>;
}

export interface Closure {
  /** The WebSocket close code; 1006 when the connection failed or never opened. */
  code: number;
  reason: string;
}

/** What the client needs of a WebSocket. Browsers, Node 22 and the ws package all have it. */
export interface WebSocketLike {
  binaryType: string;
  readonly readyState: number;
  readonly bufferedAmount?: number;
  send(data: string): void;
  close(code?: number): void;
  terminate?(): void;
  addEventListener(type: "open" | "error", listener: () => void): void;
  addEventListener(type: "message", listener: (event: { data: unknown }) => void): void;
  addEventListener(type: "close", listener: (event: Closure) => void): void;
}

export interface Options<Api = unknown> {
  /** Connects at the first connect, send, request, stream or follow, so a server-side render may create the client. */
  lazy?: boolean;
  /**
   * Runs on every new connection: log in and join rooms here. Send through `connection`,
   * because the client's own messages wait until the hook has finished. If the hook
   * fails, or waits `timeout` for anything but a request, the error goes to onError and the connection is dropped with code 1006.
   */
  onOpen?(connection: Sender<Api>): unknown;
  /** Receives what the server sends or publishes, and its replies to `send`, unless a listener or a follow does. */
  onMessage?(data: unknown): unknown;
  /**
   * Receives the whole list of a watched room, at first and after every change.
   * For a room too large to list, the list is empty and only count tells.
   */
  onPresence?(room: string, list: Present[], count: number): unknown;
  /** Answers a request of the server. A thrown error is answered as `{error: message}`. */
  onRequest?(data: unknown): unknown;
  /** Runs when a connection or an attempt ends. retryIn is in milliseconds, or null at the end. */
  onClose?(event: Closure & { retryIn: number | null }): unknown;
  /** Receives errors that have no caller to go to. Default: console.error. */
  onError?(error: unknown): void;
  /** Decides whether to connect again. Default: unless the code is 1000. */
  shouldReconnect?(event: Closure): boolean;
  /** Milliseconds allowed for a request, and for a handshake. Default: 10,000. */
  timeout?: number;
  /** The first ceiling of the reconnection delay, in milliseconds. Default: 500. */
  minDelay?: number;
  /** The ceiling doubles with each failure up to this many milliseconds. Default: 30,000. */
  maxDelay?: number;
  /** Milliseconds of silence after which the client asks for a sign of life. Infinity never asks. Default: 15,000. */
  probeAfter?: number;
  /** Milliseconds that it then waits before it connects again. Default: timeout, and at most 10,000. */
  probeTimeout?: number;
  /** How many characters of a stream's frames may wait for its loop; more end it with a RangeError. Default: 32 Mi. */
  maxBuffered?: number;
  /** How many messages may wait for a connection; one more is a ConnectionError. Default: 1,000. */
  maxQueued?: number;
  /** The subprotocols to offer. A function is asked before every attempt, so one can be a fresh token. Default: ["velaros-json"]. */
  protocols?: string[] | (() => string[] | Promise<string[]>);
  /** Tried in this order on every attempt, each when the one before has failed or hangs. Default: ["websocket", "http"]. */
  transports?: Transport[];
  /** The WebSocket class to use. Default: the global one. */
  WebSocket?: new (url: string, protocols: string[]) => WebSocketLike;
}

/**
 * A connection to a pollmux server that speaks JSON, renewed whenever it is lost. With a generated
 * Api, paths, data and results are checked. Without one, name a result's type: `request<Item>(…)`.
 */
export class Client<Api = unknown> implements Sender<Api> {
  /** Starts to connect, unless it is lazy. A function is asked for the address before every attempt. */
  constructor(address: Address | (() => Address | Promise<Address>), options?: Options<Api>);
  /** "open" once onOpen has finished, "closed" for good, and otherwise "connecting". */
  readonly state: "connecting" | "open" | "closed";
  /** That of the present connection, if there is one. */
  readonly transport: Transport | undefined;
  /** Makes a lazy client start to connect. Throws a ConnectionError if the client is closed. */
  connect(): void;
  /** Listens for changes of `state`. Returns the function that removes the listener. */
  onState(listener: (state: "connecting" | "open" | "closed") => void): () => void;
  /** Listens for one room's presence, which ends with an empty list when the client leaves or its connection ends. Returns the function that removes the listener. */
  onPresence<Info = unknown>(room: string, listener: (list: Present<Info>[], count: number) => void): () => void;
  /** The latest list of a watched room: the same object until it changes, and undefined once its follow or the connection has ended. */
  presence<Info = unknown>(room: string): Presence<Info> | undefined;
  /** Sends now or queues. Throws a ConnectionError if the client is closed or its queue is full. */
  send<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "request" | "stream">, ...rest: SendArguments<Api, T>): void;
  /** Sends now or queues, and resolves to the data of the reply. See {@link Sender.request}. */
  request<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "request">, ...rest: Arguments<Api, T, RequestOptions>): Promise<Output<Api, T>>;
  /**
   * Sends data when the loop begins, and yields the items of the reply. Leaving the loop cancels
   * the handler. It throws what `request` rejects with, but `timeout` bounds only the time in the queue.
   */
  stream<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "stream">, ...rest: Arguments<Api, T, StreamOptions>): AsyncGenerator<Output<Api, T>, void, undefined>;
  /** Listens for the pushes that the server named path. Returns the function that removes the listener. */
  on<T extends Subject<Api> = Subject<Api>>(path: PushName<Api, T>, listener: (data: PushData<Api, T>, origin: Origin) => void): () => void;
  /**
   * Sends data, an object, to a route that calls Follow, and again on every new connection with
   * the room's position as `since`. An error reply ends this follow alone, unless its code is "busy",
   * "timeout" or "internal": that goes to the client's onError, and the follow asks again. Several follows
   * may share a room, each from its own start.
   */
  follow<T extends Subject<Api> = Subject<Api>>(path: Path<Api, T, "follow">, ...rest: FollowArguments<Api, T, FollowOptions<Output<Api, T>>>): Room;
  /** Closes with code 1000, for good. Unanswered requests reject. */
  close(): void;
}

/** The server replied with an error. */
export class ReplyError extends Error {
  constructor(message: string, fields?: Record<string, string>[], code?: string | number);
  /** Such as "not_found", if the error has one. It is a number only if the handler put one in its data. */
  readonly code: string | number | undefined;
  /** For a validation error, one `{field: problem}` per fault; otherwise empty. */
  readonly fields: Record<string, string>[];
}

/** No reply came in time. The server may have acted on the request. */
export class TimeoutError extends Error {}

/** A message could not be sent, or its connection ended before the reply. */
export class ConnectionError extends Error {
  /** The close code, if a close caused the error. 1009 means that a message was too big for the server. */
  readonly code: number | undefined;
  readonly reason: string | undefined;
}

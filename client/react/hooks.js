"use client";
// @pollmux/client/react. index.d.ts documents the API, and tsc holds this file to it.
import { createContext, createElement, useCallback, useContext, useEffect, useMemo, useRef, useSyncExternalStore } from "react";
import { followFeed } from "./follow.js";
import { streamFeed } from "./stream.js";

/** @import { Client } from "../index.js" */
/** @import { Feed } from "./feed.js" */
/** @import * as api from "./index.js" */

const ClientContext = createContext(/** @type {Client<any> | undefined} */ (undefined));
const NOBODY = Object.freeze({ list: Object.freeze([]), count: 0 });

/** @param {{client: Client, children?: import("react").ReactNode}} props */
export function ClientProvider({ client, children }) {
  useEffect(() => {
    if (client.state !== "closed") client.connect();
  }, [client]);
  return createElement(ClientContext.Provider, { value: client }, children);
}

/** @type {api.Hooks["useClient"]} */
export function useClient() {
  const client = useContext(ClientContext);
  if (!client) throw new Error("this hook needs a <ClientProvider client={…}> above its component");
  return client;
}

/** @type {api.Hooks["useClientState"]} */
export function useClientState() {
  const client = useClient();
  const subscribe = useCallback((/** @type {() => void} */ notify) => client.onState(notify), [client]);
  return useSyncExternalStore(subscribe, () => client.state, () => "connecting");
}

/** @type {api.Hooks["usePush"]} */
export function usePush(path, listener) {
  const client = useClient();
  const latest = useLatest(listener);
  useEffect(() => {
    if (path !== null) return client.on(path, (/** @type {any} */ data, origin) => latest.current(data, origin));
  }, [client, path, latest]);
}

/** @type {api.Hooks["usePresence"]} */
export function usePresence(room) {
  const client = useClient();
  const subscribe = useCallback((/** @type {() => void} */ notify) => (room ? client.onPresence(room, notify) : () => {}), [client, room]);
  return useSyncExternalStore(subscribe, () => (room && client.presence(room)) || NOBODY, () => NOBODY);
}

/** @type {api.Hooks["useFollow"]} */
export function useFollow(path, data, options = {}) {
  const latest = useLatest(options);
  const snapshot = useFeed(path, data, (client) => followFeed(client, path, data, options, latest));
  return useMemo(() => {
    const { list, ...state } = snapshot;
    return { ...state, messages: /** @type {any[]} */ (list) };
  }, [snapshot]);
}

/** @type {api.Hooks["useStream"]} */
export function useStream(path, data, options = {}) {
  const snapshot = useFeed(path, data, (client) => streamFeed(client, path, data, options));
  return useMemo(() => {
    const { list, ...state } = snapshot;
    return { ...state, items: /** @type {any[]} */ (list) };
  }, [snapshot]);
}

/** @returns {api.Hooks} */
export function hooksFor() {
  return { useClient, useClientState, usePush, useFollow, usePresence, useStream };
}

/**
 * Another path or other data makes a new feed in the same render, so no render shows the old one's entries.
 * @template {object} State
 * @param {string | null} path @param {unknown} data @param {(client: Client) => Feed<State>} make
 */
function useFeed(path, data, make) {
  const client = useClient();
  const text = JSON.stringify(data);
  // oxlint-disable-next-line react-hooks/exhaustive-deps -- data and make are new in every render
  const feed = useMemo(() => make(client), [client, path, text]);
  return useSyncExternalStore(feed.subscribe, feed.getSnapshot, feed.getServerSnapshot);
}

/**
 * React ends old subscriptions before it runs this effect, so a new callback gets nothing from the old room.
 * @template T
 * @param {T} value
 */
function useLatest(value) {
  const latest = useRef(value);
  useEffect(() => {
    latest.current = value;
  });
  return latest;
}

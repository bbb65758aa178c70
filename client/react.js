// @pollmux/client/react for bundlers that ignore "exports", as React Native's does before 0.79.
export * from "./react/hooks.js";

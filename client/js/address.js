/** @import * as api from "../index.js" */

const ABSOLUTE_ADDRESS = /^(ws|http)s?:\/\/[^/?#]/i;

/**
 * Returns the ws or wss URL of an address. Only a relative one goes through the class URL,
 * which in React Native lacks parts and changes paths.
 * @param {api.Address} address
 */
export function socketURL(address) {
  let url = String(address).trim();
  if (!ABSOLUTE_ADDRESS.test(url) && !/^[a-z][a-z\d+.-]*:/i.test(url)) url = new URL(url, pageURL(url)).href;
  if (!ABSOLUTE_ADDRESS.test(url)) {
    throw new TypeError(`the address must start with ws://, wss://, http:// or https:// and a host, not ${url.split("/")[0]}`);
  }
  return url.replace(/#.*/s, "").replace(/^\w+/, (scheme) => scheme.toLowerCase().replace("http", "ws"));
}

/** @param {string} relative */
function pageURL(relative) {
  const base = globalThis.document?.baseURI ?? globalThis.location?.href;
  if (base) return base;
  throw new TypeError(
    `the address ${relative.split("?")[0]} is relative, and there is no page here. ` +
      "Give a whole URL or, in code that also renders on a server, the option lazy",
  );
}

import { Client } from "@pollmux/client";

/** Prints a module that compiles only if each real value fits the type of its route, with no key to spare. */
export async function main(address, ...names) {
  const client = new Client(address, { timeout: 60_000 });
  const print = (path, value) => console.log(`(${JSON.stringify(value)}) satisfies Api["routes"]["${path}"]["output"];`);
  console.log(`import type { Api } from "./awkward.js";`);
  for (const name of names) {
    let index = 0;
    for await (const item of client.stream(`/items-of/${name}`)) {
      print(`/items-of/${name}`, item);
      print(`/reply-of/${name}`, await client.request(`/reply-of/${name}`, index++));
    }
  }
  client.close();
}

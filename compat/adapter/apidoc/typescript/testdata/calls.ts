import { Client, ReplyError } from "@pollmux/client";
import type * as awkward from "./awkward.js";
import type { Api as Nothing } from "./nothing.js";
import type { Api, ErrorCode, Item } from "./shop.js";

/** Compiles only if the two types are the same, so neither unknown nor any passes. */
type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;

const expect = <Want>(want: Want) => <Got>(got: Got, ..._: Same<Got, Want> extends true ? [] : [wrongType: never]) => {
  if (JSON.stringify(got) !== JSON.stringify(want)) throw new Error(`got ${JSON.stringify(got)}, want ${JSON.stringify(want)}`);
};

export async function main(address: string) {
  const client = new Client<Api>(address, {
    timeout: 60_000,
    onOpen: async (connection) => expect<boolean>(true)(await connection.request("/items/new")),
  });
  const [id, number] = ["7" as string, 7 as number];

  expect<Item>({ name: "saved" })(await client.request("/save", { name: "a" }, { timeout: 60_000 }));
  expect<{ message: string }>({ message: "hello" })(await client.request("/greet", "you"));
  expect<Item>({ name: "found" })(await client.request(`/items/${id}`));
  expect<Item>({ name: "found" })(await client.request("/items/hidden", {}));
  expect<number[] | null>([7])(await client.request(`/items/${number}/parts`, null));
  expect<number[] | null>([7])(await client.request(`/items/${id}/parts/${id}`));
  expect<number>(3)(await client.request("/files/a/b/size"));
  expect<string | null>("YWJj")(await client.request("/files/size"));
  expect<string | null>("YWJj")(await client.request("/files"));
  for await (const item of client.stream("/export", { name: "a" })) expect<Item>({ name: "a" })(item);

  await new Promise((done, onError) => client.follow(`/shelves/${id}`, null, { onError, onMessage: (item) => done(expect<Item>({ name: "shelved" })(item)) }));
  await new Promise((done, onError) => client.follow("/news", { name: "a" }, { onError, onMessage: (news) => done(expect<{ message: string }>({ message: "a" })(news)) }));
  await Promise.all([
    new Promise((done) => client.on("/notice", (notice) => done(expect<{ message: string }>({ message: "hi" })(notice)))),
    new Promise((done) => client.on("/reload", (nothing) => done(expect<undefined>(undefined)(nothing)))),
    client.send("/push", ["anything"]),
  ]);
  const refusal = await client.request("/admin/fail").catch((error: unknown) => error);
  expect<boolean>(true)(refusal instanceof ReplyError && refusal.code === ("forbidden" satisfies ErrorCode));
  client.close();
}

export async function wrongCalls(client: Client<Api>, nothing: Client<Nothing>, text: string) {
  // @ts-expect-error No such route.
  client.request("/sav", { name: "a" });
  // @ts-expect-error A route that is not public.
  client.request("/private");
  // @ts-expect-error A path that could be anything.
  client.request(text);
  // @ts-expect-error One of two paths is wrong.
  client.request(text ? "/items/new" : "/item/new");
  // @ts-expect-error A segment too many.
  client.request(`/items/${text}/photos`);
  // @ts-expect-error A segment too few.
  client.request("/items");
  // @ts-expect-error An empty parameter.
  client.request("/items/");
  // @ts-expect-error A parameter that was not filled in.
  client.request("/items/:id");
  // @ts-expect-error No data.
  client.request("/save");
  // @ts-expect-error A missing field.
  client.request("/save", { tags: [] });
  // @ts-expect-error A misspelt optional field.
  client.request("/save", { name: "a", tag: [] });
  // @ts-expect-error A field of another type.
  client.send("/save", { name: 1 });
  // @ts-expect-error A string goes in as it is.
  client.request("/greet", { message: "you" });
  // @ts-expect-error Data for a route that reads none.
  client.request("/items/new", { name: "a" });
  // @ts-expect-error The caller's word does not count.
  client.request<number>("/save", { name: "a" });
  // @ts-expect-error A slice may be null.
  (await client.request("/items/7/parts")).length;
  // @ts-expect-error An untyped route gives unknown.
  (await client.request("/push")).name;
  // @ts-expect-error A request to a stream.
  client.request("/export", { name: "a" });
  // @ts-expect-error A stream from a request.
  client.stream("/save", { name: "a" });
  // @ts-expect-error A follow of a request.
  client.follow("/save", { name: "a" });
  // @ts-expect-error A request to a follow.
  client.request("/shelves/a");
  // @ts-expect-error A follow without its data.
  client.follow("/news");
  // @ts-expect-error The data of a follow is an object.
  client.follow("/push", "lobby");
  // @ts-expect-error A message of another type.
  client.follow("/shelves/a", {}, { onMessage: (count: number) => count });
  // @ts-expect-error No such push.
  client.on("/notices", () => {});
  // @ts-expect-error A push of another type.
  client.on("/notice", (notice: string) => notice);
  // @ts-expect-error onOpen is checked too.
  new Client<Api>("/ws", { onOpen: (connection) => connection.request("/sav") });
  // @ts-expect-error No such code.
  "forbiden" satisfies ErrorCode;
  // @ts-expect-error A router without routes.
  nothing.send("/");
}

// Real values would also fit types that are too wide.
type Expect<_ extends true[]> = never;
export type Exact = Expect<[
  Same<awkward.Tree, { children: (awkward.Tree | null)[] | null; parent?: awkward.Tree }>,
  Same<awkward.Embedding, { Title: string; ID: number; Note?: string; item: awkward.Item }>,
  Same<awkward.Page_Item, { Items: awkward.Item[] | null }>,
  Same<awkward.Folders, { [name: string]: awkward.Folders | null }>,
  Same<Pick<awkward.Scalars, "When" | "Bytes" | "count" | "flag" | "size" | "Hash">,
    { When: string; Bytes: string | null; count: string; flag: string | null; size: "S" | "M"; Hash: [number, number] }>,
  Same<Pick<awkward.Marshalling, "Address" | "Heat" | "At" | "Day">, { Address: string; Heat: unknown; At: [number, number]; Day: string }>,
]>;

export async function untypedAsBefore(client: Client, typed: Client<Api>, other: unknown) {
  const named: number = await client.request<number>("any path", other);
  const inferred: string = await client.request("/a");
  client.on("/a", (data: number) => data);
  client.follow("/a", null, { onMessage: (data: number) => data });
  if (other instanceof Client) other.send("/a", 1);
  const made: InstanceType<typeof Client> = new Client("/ws");
  const parameters: Parameters<Client["request"]> = ["/a", 1, { timeout: 1 }];
  class Logging extends Client {
    override request<Reply>(path: string, data?: unknown): Promise<Reply> {
      return super.request<Reply>(path, data);
    }
  }
  const escape = typed as Client;
  return [named, inferred, made, parameters, Logging, escape];
}

// Compiled against the installed package by a test in ../script_test.go, and then run.
import { Client, ConnectionError, ReplyError, TimeoutError } from "@pollmux/client";
import type { Options } from "@pollmux/client";

export async function echo(address: string, text: string): Promise<string> {
  const options: Options = { WebSocket, onOpen: (connection) => connection.request("/join", "packed") };
  const client = new Client(address, options);
  try {
    return await client.request<string>("/echo", text);
  } catch (error) {
    if (error instanceof ReplyError) return `refused: ${error.fields.length} fields`;
    if (error instanceof TimeoutError || error instanceof ConnectionError) return error.message;
    throw error;
  } finally {
    client.close();
  }
}

export async function misuse(client: Client): Promise<void> {
  // @ts-expect-error A path is a string.
  client.send(7);
  // @ts-expect-error A push has the type that its listener asked for.
  client.on<{ title: string }>("/post", (post) => post.body);
  // @ts-expect-error So has a room's message.
  client.follow<number>("/join", {}, { onMessage: (count) => count.length });
  // @ts-expect-error And an item.
  for await (const count of client.stream<number>("/count")) count.length;
  // @ts-expect-error The data of a follow is an object.
  client.follow("/join", "lobby");
}

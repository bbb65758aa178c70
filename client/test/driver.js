// Carries out the commands of the scenarios that both clients share. See ../stage_test.go.
import { createInterface } from "node:readline";
import { Client, ConnectionError, ReplyError, TimeoutError } from "../js/pollmux.js";

const text = (data) => JSON.stringify(data ?? null);
const pushed = (data, { room, path }) => [room, path, text(data)].filter(Boolean).join(" ");

function describe(error) {
  if (error instanceof ReplyError) {
    const fields = error.fields.flatMap(Object.entries).map(([field, problem]) => `, ${field}: ${problem}`);
    return `refused [${error.code ?? ""}] ${error.message}${fields.sort().join("")}`;
  }
  if (error instanceof ConnectionError) return error.code === 1009 ? "too big" : "connection error";
  if (error instanceof TimeoutError) return "timeout";
  return error.name === "AbortError" ? "aborted" : `error: ${error.message}`;
}

function connect({ address, login, stalls = 0, ...options }, emit) {
  const client = new Client(address, {
    timeout: 30_000,
    minDelay: 2,
    maxDelay: 20,
    transports: process.env.POLLMUX_OVER_HTTP && ["http"],
    ...options,
    async onOpen(connection) {
      if (stalls-- > 0) await new Promise(() => {});
      if (login) await connection.request(login, "hook", { timeout: 30_000 });
      connection.send("/echo", "opened");
    },
    onMessage: (data) => (data === "opened" ? emit("link", "open") : emit("messages", text(data))),
    onPresence(room, list, count) {
      emit("presence", `${room} ${count}:${list.map(({ key, info }) => ` ${key}=${text(info)}`).sort().join("")}`);
    },
    onRequest: (question) => (question === 0 ? Promise.reject(new Error("no answer")) : [question]),
    onClose: ({ code, retryIn }) => emit("link", `close ${code}${retryIn === null ? " for good" : ""}`),
    onError: (error) => emit("errors", describe(error)),
  });
  const stops = new Map();
  const rooms = new Map();
  const signalOf = (name) => {
    const controller = new AbortController();
    stops.set(name, () => controller.abort());
    return controller.signal;
  };
  return {
    send: ({ path, data }) => client.send(path, data),
    async request({ name, path, data, timeout, retry }) {
      emit(name, `reply ${text(await client.request(path, data, { timeout, retry, signal: signalOf(name) }))}`);
    },
    async stream({ name, path, data, take }) {
      for await (const item of client.stream(path, data, { signal: signalOf(name) })) {
        emit(name, `item ${text(item)}`);
        if (--take === 0) break;
      }
      emit(name, "end");
    },
    on: ({ name, path }) => stops.set(name, client.on(path, (data, origin) => emit(name, pushed(data, origin)))),
    follow({ name, path, data, since, plain }) {
      const room = client.follow(path, data, {
        since,
        onMessage: plain ? undefined : (data, origin) => emit(name, pushed(data, origin)),
        onStart: () => emit(name, "start"),
        onMissed: () => emit(name, "missed"),
        onError: (error) => emit(name, describe(error)),
      });
      rooms.set(name, room);
      stops.set(name, room.stop);
    },
    stop: ({ name }) => stops.get(name)(),
    position: ({ name, path }) => emit(name, rooms.get(path).position ?? ""),
    state: ({ name }) => emit(name, client.state),
    transport: ({ name }) => emit(name, client.transport),
    close: () => client.close(),
  };
}

const users = new Map();
createInterface(process.stdin).on("line", async (json) => {
  const [client, command] = JSON.parse(json);
  const emit = (feed, line) => console.log(JSON.stringify({ client, feed, line }));
  try {
    if (command.op === "connect") users.set(client, connect(command.data, emit));
    else await users.get(client)[command.op](command);
  } catch (error) {
    emit(command.name ?? "errors", describe(error));
  }
});

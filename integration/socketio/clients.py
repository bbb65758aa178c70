"""The scenarios of scenarios.js, for python-socketio. The arguments are three sites."""

import asyncio
import sys
import traceback
from typing import Any, Optional

import socketio

TRANSPORTS = {"polling": ["polling"], "websocket": ["websocket"], "upgrade": ["polling", "websocket"]}


class Client(socketio.AsyncClient):
    def record(self, event: str, namespace: str = "/") -> "asyncio.Queue[tuple]":
        """Returns a queue of the arguments of each such event."""
        seen: asyncio.Queue[tuple] = asyncio.Queue()
        self.on(event, lambda *args: seen.put_nowait(args), namespace=namespace)
        return seen


class Site:
    def __init__(self, url: str, mode: str) -> None:
        self.url, self.mode = url, mode
        self.clients: list[Client] = []

    def client(self) -> Client:
        client = Client(reconnection_delay=0.05, randomization_factor=0, handle_sigint=False)
        self.clients.append(client)
        return client

    async def connect(self, client: Optional[Client] = None, **options: Any) -> Client:
        client = client or self.client()
        await client.connect(self.url, transports=TRANSPORTS[self.mode], wait_timeout=20, **options)
        same(client.transport(), TRANSPORTS[self.mode][-1])
        return client


def same(got: Any, want: Any) -> None:
    if got != want:
        raise AssertionError(f"got {got!r:.500}, want {want!r:.500}")


async def take(seen: "asyncio.Queue[tuple]", count: int) -> list[tuple]:
    return [await seen.get() for _ in range(count)]


async def namespaces_run_their_open_hooks(site: Site) -> None:
    client, auth = site.client(), {"token": "good", "device": 7}
    welcome = client.record("welcome", "/admin")
    await site.connect(client, namespaces=["/", "/admin"], auth=auth)
    same(await welcome.get(), (client.get_sid("/admin"),))
    same(await client.call("whoami", namespace="/admin"), auth)
    for namespace, want in [
        ("/admin", {"message": "wrong token", "data": {"code": "forbidden"}}),
        ("/nowhere", {"message": "Invalid namespace"}),
    ]:
        client = site.client()
        errors = client.record("connect_error", namespace)
        await site.connect(client, namespaces=[namespace], auth={"token": "bad"}, wait=False)
        same(await errors.get(), (want,))


async def events_are_paths_and_replies_acks(site: Site) -> None:
    client = await site.connect()
    same(await client.call("greet/hello", "wörld 👋"), "hello, wörld 👋")
    same(await client.call("/greet/hi", ("a\x1eb", "ignored")), "hi, a\x1eb")
    same(await client.call("divide", (17, 5)), (3, 2))
    same(await client.call("fail"), {"error": "bad name", "code": "invalid", "fields": [{"name": "empty"}]})


async def the_servers_events_have_names(site: Site) -> None:
    client = await site.connect()
    seen = [client.record(event) for event in ("said", "message", "pair")]
    await client.emit("push")
    same([await each.get() for each in seen], [({"room": "a", "text": "hi"},), ("plain",), (1, "two")])


async def requests_want_an_ack(site: Site) -> None:
    client = await site.connect()
    client.on("confirm", lambda question: {"question": question})
    for question in ("sure?", b"\1\2"):
        same(await client.call("ask", question), {"question": question})


async def a_stream_is_events_in_a_burst(site: Site) -> None:
    client = await site.connect()
    items = client.record("count")
    same(await client.call("count", 100), None)
    same(await take(items, 100), [(n,) for n in range(1, 101)])


async def follow_carries_positions(site: Site) -> None:
    a, b, c = [await site.connect() for _ in range(3)]
    live, replayed, missed = a.record("said"), b.record("said"), c.record("missed")
    start = await a.call("follow", {"room": "kept"})
    for n in range(40):
        await a.call("say", {"room": "kept", "text": str(n)})
    every = await take(live, 40)
    same([(text, where["room"]) for text, where in every], [(str(n), "kept") for n in range(40)])
    same(await b.call("follow", {"room": "kept", "since": every[37][1]["pos"]}), every[37][1])
    same(await take(replayed, 2), every[38:])
    late = await c.call("follow", {"room": "kept", "since": start["pos"]})
    same(await missed.get(), (late,))


async def presence_is_an_event(site: Site) -> None:
    client = await site.connect()
    events = client.record("presence")
    same(await client.call("enter", {"room": "hall", "text": "ann"}), True)
    while "'ann'" not in repr(event := await events.get()):
        pass
    same(event[1], {"room": "hall"})


async def attachments_are_bytes(site: Site) -> None:
    client, parts = await site.connect(), {"a": b"\7", "b": b"\x1e\0\xc8"}
    same(await client.call("file", {"name": "f", "body": b"\1", "parts": parts}), {"name": "f!", "body": b"\1\xff", "parts": parts})
    deep = [{"list": [b"\t", "CQ=="], "big": b"\3" * 100_000}]
    same(await client.call("echo", deep), deep)
    shared = client.record("shared")
    await client.call("join", "plain")
    await client.call("share", {"name": "plain", "body": b"\0\x1e"})
    same(await shared.get(), (b"\0\x1e",))


async def messages_keep_their_order(site: Site) -> None:
    client = await site.connect()
    numbers = client.record("number")
    for n in range(100):
        await client.emit("number", n)
    same(await take(numbers, 100), [(n,) for n in range(100)])


async def close_keeps_the_client_away(site: Site) -> None:
    client = await site.connect()
    ended = client.record("disconnect")
    await client.emit("bye")
    await ended.get()
    await client.eio.wait()
    same((client.connected, client._reconnect_task), (False, None))


async def overload_and_shutdown_bring_it_back(site: Site) -> None:
    for event in ("busy", "restart"):
        client = await site.connect()
        back = client.record("connect")
        await client.emit(event)
        await back.get()
        same(await client.call("echo", event), event)


SCENARIOS = [
    namespaces_run_their_open_hooks,
    events_are_paths_and_replies_acks,
    the_servers_events_have_names,
    requests_want_an_ack,
    a_stream_is_events_in_a_burst,
    follow_carries_positions,
    presence_is_an_event,
    attachments_are_bytes,
    messages_keep_their_order,
    close_keeps_the_client_away,
    overload_and_shutdown_bring_it_back,
]


async def run_all(url: str, mode: str) -> bool:
    passed = True
    for scenario in SCENARIOS:
        site = Site(url, mode)
        try:
            await asyncio.wait_for(scenario(site), 30)
            print(f"ok {mode}: {scenario.__name__}")
        except Exception:
            print(f"FAILED {mode}: {scenario.__name__}: {traceback.format_exc()}")
            passed = False
        for client in site.clients:
            client.reconnection = False
            await client.disconnect()
            if client.eio.http:
                await client.eio.http.close()
    return passed


async def main() -> bool:
    return all(await asyncio.gather(*map(run_all, sys.argv[1:], TRANSPORTS)))


sys.exit(0 if asyncio.run(main()) else 1)

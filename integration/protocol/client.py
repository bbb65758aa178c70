"""A pollmux client, written from docs/protocol.md. One thread uses it at a time."""

import base64
import itertools
import json
import queue
import threading
import time
import urllib.error
import urllib.request
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Protocol

import websocket

Envelope = dict[str, Any]
SUBPROTOCOL = "velaros-json"
TIMEOUT = 60


class Closed(Exception):
    def __init__(self, code: int, reason: str = "") -> None:
        super().__init__(code, reason)
        self.code, self.reason = code, reason


class ReplyError(Exception):
    def __init__(self, code: str | None, data: Envelope) -> None:
        super().__init__(code, data)
        self.code, self.message, self.fields = code, data.get("error"), data.get("fields", [])


class Transport(Protocol):
    def send(self, text: str) -> None: ...
    def receive(self) -> str: ...
    def close(self) -> None: ...


class OverWebSocket:
    def __init__(self, url: str) -> None:
        self.socket = websocket.create_connection("ws" + url.removeprefix("http"), TIMEOUT, subprotocols=[SUBPROTOCOL])

    def send(self, text: str) -> None:
        self.socket.send(text)

    def receive(self) -> str:
        opcode, payload = self.socket.recv_data()
        if opcode == websocket.ABNF.OPCODE_CLOSE:
            raise Closed(int.from_bytes(payload[:2], "big"), payload[2:].decode())
        return payload.decode()

    def close(self) -> None:
        self.socket.close()


class OverHTTP:
    def __init__(self, url: str) -> None:
        self.url = url + ("&" if "?" in url else "?") + "pollmux="
        self.session = self.post("open", "")[0].split(" ")[1]
        self.sent = 0
        self.closing = False
        self.inbox: queue.Queue[str | Exception] = queue.Queue()
        threading.Thread(target=self.poll, daemon=True).start()

    def post(self, purpose: str, body: str) -> list[str]:
        """Returns the whole lines of an answer, or none if it was a proxy's page."""
        with urllib.request.urlopen(self.url + purpose, body.encode(), TIMEOUT) as answer:
            content = answer.read()
        return [line.decode() for line in content.split(b"\n")[:-1]] if content.startswith(b"ok ") else []

    def ask(self, verb: str, number: int, lines: str = "") -> tuple[int, list[str]]:
        for attempt in range(5):
            time.sleep(attempt / 10)
            try:
                if answer := self.post("session", f"{self.session} {verb} {number}\n{lines}"):
                    return int(answer[0].split(" ")[1]), answer[1:]
            except urllib.error.HTTPError as refusal:
                if refusal.code not in (408, 409) and refusal.code < 500:
                    raise Closed(1009 if refusal.code == 413 else 1006) from refusal
            except OSError:
                pass
        raise Closed(1006)

    def poll(self) -> None:
        count = 0
        try:
            while True:
                for line in self.ask("poll", count)[1]:
                    count += 1
                    if line[0] == "t":
                        self.inbox.put(line[1:])
                    elif line[0] in "eb":
                        self.inbox.put(base64.b64decode(line[1:]).decode())
                    elif line[0] == "c":
                        if not self.closing:
                            self.ask("end", 0)
                        raise Closed(**json.loads(line[1:]))
        except Closed as closed:
            self.inbox.put(closed)

    def send_line(self, line: str) -> None:
        while self.ask("send", self.sent, line + "\n")[0] == self.sent:
            pass
        self.sent += 1

    def send(self, text: str) -> None:
        self.send_line("e" + base64.b64encode(text.encode()).decode() if "\n" in text else "t" + text)

    def receive(self) -> str:
        message = self.inbox.get(timeout=TIMEOUT)
        if isinstance(message, Exception):
            raise message
        return message

    def close(self) -> None:
        self.closing = True
        self.send_line('c{"code":1000,"reason":""}')


@dataclass
class Follow:
    path: str
    data: Envelope
    position: str | None = None
    messages: list[Any] = field(default_factory=list)
    missed: int = 0


def result_of(reply: Envelope) -> Any:
    data = reply.get("data")
    is_error = isinstance(data, dict) and isinstance(data.get("error"), str) and data["error"] and set(data) <= {"error", "fields", "code"}
    if reply.get("code") or is_error:
        raise ReplyError(reply.get("code"), data or {})
    return data


class Client:
    def __init__(self, dial: Callable[[], Transport], on_request: Callable[[Any], Any] = lambda _: None) -> None:
        self.dial, self.on_request = dial, on_request
        self.ids = (f"py{n}" for n in itertools.count())
        self.pushes: list[Envelope] = []
        self.follows: dict[str, Follow] = {}
        self.connect()

    def connect(self) -> None:
        """Opens a new connection, and goes on with every follow."""
        self.transport = self.dial()
        self.replies: dict[str, deque[Envelope]] = {}
        self.presence: dict[str, dict[str, Envelope]] = {}
        for follow in list(self.follows.values()):
            self.follow(follow)

    def start(self, **envelope: Any) -> str:
        request = next(self.ids)
        self.replies[request] = deque()
        self.transport.send(json.dumps({"id": request, **envelope}, ensure_ascii=False))
        return request

    def next_reply(self, request: str) -> Envelope:
        self.wait(lambda: self.replies[request])
        return self.replies[request].popleft()

    def exchange(self, **envelope: Any) -> Envelope:
        request = self.start(**envelope)
        reply = self.next_reply(request)
        del self.replies[request]
        return reply

    def request(self, path: str, data: Any = None, **more: str) -> Any:
        return result_of(self.exchange(path=path, data=data, **more))

    def stream(self, path: str, data: Any) -> Iterator[Any]:
        request = self.start(path=path, data=data)
        try:
            while (reply := self.next_reply(request)).get("event") == "item":
                yield reply.get("data")
            result_of(reply)
        except GeneratorExit:
            self.transport.send(json.dumps({"id": request, "event": "cancel"}))
        finally:
            del self.replies[request]

    def follow(self, follow: Follow) -> Follow:
        since = {"since": follow.position} if follow.position else {}
        reply = self.exchange(path=follow.path, data=follow.data | since)
        result_of(reply)
        self.follows[reply["room"]] = follow
        self.on_room(reply)
        return follow

    def leave(self, room: str) -> None:
        result_of(self.exchange(room=room, event="leave"))
        del self.follows[room]

    def wait(self, done: Callable[[], object]) -> None:
        """Handles what the server sends until done."""
        while not done():
            envelope = json.loads(self.transport.receive())
            request = envelope.get("id")
            if request in self.replies:
                self.replies[request].append(envelope)
            elif not request:
                self.on_room(envelope)
            elif not request.startswith("py") and not {"code", "event"} & set(envelope):
                self.transport.send(json.dumps({"id": request, "data": self.on_request(envelope.get("data"))}))

    def on_room(self, envelope: Envelope) -> None:
        room, event = envelope.get("room", ""), envelope.get("event")
        if event == "presence":
            self.on_presence(room, envelope["data"])
        elif event == "left":
            self.follows.pop(room, None)
            self.presence.pop(room, None)
        elif follow := self.follows.get(room):
            follow.position = envelope.get("pos", follow.position)
            if event == "missed":
                follow.missed += 1
            elif not event:
                follow.messages.append(envelope.get("data"))
        elif not event:
            self.pushes.append(envelope)

    def on_presence(self, room: str, change: Envelope) -> None:
        if change.get("full") or not {"join", "leave"} & set(change):
            self.presence[room] = {}
        entries = self.presence.setdefault(room, {})
        entries.update((entry["ref"], entry) for entry in change.get("join", []))
        for ref in change.get("leave", []):
            entries.pop(ref, None)

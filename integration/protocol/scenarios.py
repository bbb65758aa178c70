"""Tries each section of docs/protocol.md with client.py. protocol_test.go runs it, and is the server."""

import json
import os
import unittest
from collections.abc import Callable
from typing import Any

from client import Client, Closed, Follow, OverHTTP, OverWebSocket, ReplyError


def connect(on_request: Callable[[Any], Any] = lambda _: None) -> Client:
    transport = {"websocket": OverWebSocket, "http": OverHTTP}[os.environ["TRANSPORT"]]
    return Client(lambda: transport(os.environ["URL"]), on_request)


def follow(client: Client, room: str, position: str | None = None) -> Follow:
    return client.follow(Follow("/follow", {"room": room}, position))


def say(client: Client, room: str, number: int, **more: str) -> None:
    client.request("/say", {"room": room, "number": number}, **more)


class Scenarios(unittest.TestCase):
    def test_requests(self) -> None:
        client = connect()
        for data in [7, {"text": "zwölf\n👋\u2028"}, ["x" * 200_000]]:
            self.assertEqual(client.request("/echo", data), data)
        self.assertEqual(client.request("/echo", "hi"), {"message": "hi"})
        self.assertEqual(client.exchange(event="ping")["event"], "pong")

    def test_an_envelope_of_several_lines(self) -> None:
        transport = connect().transport
        transport.send(json.dumps({"id": 1, "path": "/echo", "data": [2]}, indent=1))
        self.assertEqual(json.loads(transport.receive()), {"id": 1, "data": [2]})

    def test_pushes_and_the_servers_question(self) -> None:
        client = connect(lambda question: question == {"message": "Are you sure?"})
        self.assertIs(client.request("/confirm"), True)
        self.assertEqual(client.pushes, [{"path": "/confirmed", "data": True}])

    def test_errors(self) -> None:
        client = connect()
        for path, code, fields in [("/nowhere", "no_route", []), ("/count", "bad_data", []), ("/refuse", "invalid", [{"name": "is taken"}])]:
            with self.assertRaises(ReplyError) as caught:
                client.request(path, "text")
            self.assertEqual((caught.exception.code, caught.exception.fields), (code, fields))
        client.transport.send("{")
        client.wait(lambda: client.pushes)
        self.assertEqual(client.pushes[0]["code"], "bad_envelope")

    def test_streams(self) -> None:
        client = connect()
        self.assertEqual(list(client.stream("/count", 3)), [1, 2, 3])
        for _ in client.stream("/until-cancelled", None):
            break
        client.wait(lambda: client.pushes)
        self.assertEqual(client.pushes[0]["path"], "/cancelled")

    def test_a_follow_resumes_and_a_key_counts_once(self) -> None:
        reader, writer = connect(), connect()
        room = follow(reader, "resume")
        say(writer, "resume", 1)
        reader.wait(lambda: room.messages)
        reader.transport.close()
        say(writer, "resume", 2, key="k")
        say(writer, "resume", 2, key="k")
        reader.connect()
        say(writer, "resume", 3)
        reader.wait(lambda: 3 in room.messages)
        self.assertEqual((room.messages, room.missed), ([1, 2, 3], 0))

    def test_missed_and_mark(self) -> None:
        client = connect()
        room = follow(client, "marks", "no position")
        start = room.position
        say(client, "marks", 1)  # the route leaves out the sender
        client.wait(lambda: room.position != start)
        self.assertEqual((room.messages, room.missed), ([], 1))

    def test_presence_leave_and_left(self) -> None:
        ann, bob = connect(), connect()
        follow(ann, "hall")
        follow(bob, "hall")
        ann.wait(lambda: len(ann.presence.get("hall", {})) == 2)
        self.assertEqual([(e["key"], e["info"]) for e in ann.presence["hall"].values()], [("guest", 7)] * 2)
        bob.leave("hall")
        ann.wait(lambda: len(ann.presence["hall"]) == 1)
        ann.request("/remove", "hall")
        ann.wait(lambda: not ann.follows)
        self.assertEqual(ann.presence, {})

    def test_the_servers_close(self) -> None:
        with self.assertRaises(Closed) as caught:
            connect().request("/close")
        self.assertEqual((caught.exception.code, caught.exception.reason), (4001, "expired"))


if __name__ == "__main__":
    unittest.main()

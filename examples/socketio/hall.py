"""Prints the hall's lines, and says those of standard input: python3 hall.py http://localhost:8080"""

import asyncio
import sys
import uuid

import socketio

client = socketio.AsyncClient(handle_sigint=False)
since = ""


@client.on("connect")
async def follow() -> None:
    async def answered(answer: dict[str, str]) -> None:
        global since
        if "error" in answer:
            await asyncio.sleep(1)
            return await follow()
        since = answer["pos"]
        print("Connected", flush=True)

    await client.emit("follow", {"since": since}, callback=answered)


@client.on("said")
def show(line: dict[str, str], place: dict[str, str]) -> None:
    global since
    since = place["pos"]
    print(f"{line['from']}: {line['text']}", flush=True)


@client.on("missed")
def show_gap(place: dict[str, str]) -> None:
    show({"from": "…", "text": "some lines were lost"}, place)


async def say(text: str) -> None:
    """A line keeps its key, so trying again never says it twice."""
    line = {"key": str(uuid.uuid4()), "from": "python", "text": text}
    while True:
        try:
            if await client.call("say", line, timeout=3) is True:
                return
        except socketio.exceptions.SocketIOError:
            pass
        await asyncio.sleep(0.5)


async def main() -> None:
    await client.connect(sys.argv[1] if len(sys.argv) > 1 else "http://localhost:8080", wait_timeout=20)
    while text := await asyncio.to_thread(sys.stdin.readline):
        await say(text.rstrip("\n"))
    await client.disconnect()


asyncio.run(main())

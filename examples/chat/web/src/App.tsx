import { useState } from "react";
import { client, me, useClientState, useFollow } from "./client";
import { Online } from "./People";
import { Room } from "./Room";

const LOBBY = "lobby";

export function App() {
  const [rooms, setRooms] = useState([LOBBY]);
  const [current, setCurrent] = useState(LOBBY);

  function enter(form: FormData) {
    const room = String(form.get("room")).trim();
    if (!room) return;
    if (!rooms.includes(room)) setRooms([...rooms, room]);
    setCurrent(room);
  }

  // Once no component follows a room, the client leaves it.
  function leave() {
    setRooms(rooms.filter((room) => room !== current));
    setCurrent(LOBBY);
  }

  return (
    <>
      <aside>
        <h1><img src="/icon.svg" alt="" width="26" height="26" />pollmux chat</h1>
        <nav aria-label="Rooms">
          <ul id="rooms">
            {rooms.map((room) => <RoomButton key={room} room={room} selected={room === current} onSelect={() => setCurrent(room)} />)}
          </ul>
        </nav>
        <form action={enter}>
          <input name="room" aria-label="Room to join" placeholder="Join a room" maxLength={40} autoComplete="off" required />
          <button>Join</button>
        </form>
        <Online room={current} />
        <Identity />
      </aside>
      <main>
        <header>
          <h2>{current}</h2>
          <Status />
          {current !== LOBBY && <button className="quiet" onClick={leave}>Leave</button>}
        </header>
        <Room room={current} />
      </main>
    </>
  );
}

/** It follows its room too, so the user stays in rooms that are not shown, and sees what is new there. */
function RoomButton({ room, selected, onSelect }: { room: string; selected: boolean; onSelect: () => void }) {
  const [unread, setUnread] = useState(0);
  if (selected && unread > 0) setUnread(0);
  useFollow("/join", { room }, {
    keep: 0,
    onMessage: (line) => !selected && line.user !== me().user && setUnread((count) => count + 1),
  });
  return (
    <li>
      <button aria-current={selected} onClick={onSelect}>
        <bdi>{room}</bdi>
        {unread > 0 && <span className="unread">{unread}</span>}
      </button>
    </li>
  );
}

function Status() {
  const state = useClientState();
  const [wasOpen, setWasOpen] = useState(false);
  if (state === "open" && !wasOpen) setWasOpen(true);
  const text = { open: "Connected", connecting: wasOpen ? "Reconnecting…" : "Connecting…", closed: "Disconnected" };
  return <p id="status" role="status" className={state}>{text[state]}</p>;
}

function Identity() {
  function rename({ value }: HTMLInputElement) {
    if (value === me().name) return;
    sessionStorage.setItem("name", value);
    if (client.state !== "closed") client.send("/hello", me());
  }
  return (
    <label id="identity">
      <span>Your name</span>
      <input
        defaultValue={me().name}
        maxLength={40}
        autoComplete="nickname"
        onBlur={(event) => rename(event.currentTarget)}
        onKeyDown={(event) => event.key === "Enter" && rename(event.currentTarget)}
      />
    </label>
  );
}

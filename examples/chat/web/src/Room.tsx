import { Fragment, type SubmitEvent, useRef, useState } from "react";
import type { Line, Saying } from "./api";
import { client, describe, me, useFollow } from "./client";
import { Avatar } from "./People";

const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "short" });
const gap = <p className="notice">Some messages are no longer kept.</p>;

/** A room's lines, and the form that adds one. */
export function Room({ room }: { room: string }) {
  const { messages, dropped, missedAt, status, error } = useFollow("/join", { room }, { keep: 500 });
  const [text, setText] = useState("");
  const [pending, setPending] = useState<Saying[]>([]);
  const [refusal, setRefusal] = useState("");
  const scroller = useRef<HTMLDivElement>(null);

  // The line itself comes through the room, in the order that everyone sees.
  async function say(event: SubmitEvent) {
    event.preventDefault();
    const saying = { room, text: text.trim() };
    if (!saying.text) return;
    setText("");
    setRefusal("");
    setPending((all) => [...all, saying]);
    scroller.current?.scrollTo(0, 0); // the log scrolls from its end
    try {
      await client.request("/say", saying);
    } catch (error) {
      setText((typed) => `${saying.text} ${typed}`.trim());
      setRefusal(`Could not deliver: ${describe(error)}`);
    }
    setPending((all) => all.filter((other) => other !== saying));
  }

  const problem = status === "failed" ? `Could not join ${room}: ${describe(error)}` : refusal;
  return (
    <>
      <div id="logs" ref={scroller} key={room}>
        <div role="log">
          {messages.map((line, index) => (
            <Fragment key={dropped + index}>{missedAt === dropped + index && gap}<Said {...line} /></Fragment>
          ))}
          {missedAt === dropped + messages.length && gap}
          {pending.map((saying, index) => saying.room === room && <Said key={index} {...me()} text={saying.text} at="" />)}
        </div>
      </div>
      {problem && <p id="problem" role="alert">{problem}</p>}
      <form id="say" onSubmit={say}>
        <input
          aria-label="Message"
          placeholder="Write a message"
          value={text}
          onChange={(event) => setText(event.target.value)}
          maxLength={2000}
          autoComplete="off"
          dir="auto"
          autoFocus
        />
        <button>Send</button>
      </form>
    </>
  );
}

/** Without `at`, the line is still on its way. */
function Said({ user, name, text, at }: Line) {
  return (
    <article className={`${user === me().user ? "mine" : ""} ${at ? "" : "pending"}`}>
      <Avatar name={name} />
      <div>
        <p className="meta"><bdi className="name">{name}</bdi><time>{at ? clock.format(new Date(at)) : "Sending…"}</time></p>
        <p className="text" dir="auto">{text}</p>
      </div>
    </article>
  );
}

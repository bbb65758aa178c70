import { me, usePresence } from "./client";

export function Online({ room }: { room: string }) {
  const { list, count } = usePresence<string>(room);
  // The list has an entry for each connection, and a user may have several.
  const people = [...new Map(list.map(({ key, info }) => [key, info]))].sort(([, a], [, b]) => a.localeCompare(b));
  return (
    <section id="online" aria-labelledby="online-title">
      <h3 id="online-title">Online</h3>
      <ul>
        {people.map(([user, name]) => (
          <li key={user} className={user === me().user ? "me" : undefined}><Avatar name={name} /><bdi>{name}</bdi></li>
        ))}
        {list.length < count && <li>{count} people</li>}
      </ul>
    </section>
  );
}

export function Avatar({ name }: { name: string }) {
  const letters = [...name];
  const hue = letters.reduce((sum, letter) => (sum * 31 + (letter.codePointAt(0) ?? 0)) % 360, 0);
  return <span className="avatar" aria-hidden style={{ background: `oklch(52% 0.13 ${hue})` }}>{letters[0]?.toUpperCase()}</span>;
}

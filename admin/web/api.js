/**
 * Calls the API beside the page, with the page's own query, which may hold a token.
 * It never rejects: a failure is the answer's `error`, beside whatever came with it.
 * @template T
 * @param {string} name
 * @param {Record<string, string>} query
 * @param {string} [body] JSON, for a POST
 * @returns {Promise<Partial<T> & { error?: string }>}
 */
export async function call(name, query, body) {
  const url = new URL(location.origin + location.pathname.replace(/\/?$/, "/") + name + location.search);
  for (const [key, value] of Object.entries(query)) url.searchParams.set(key, value);
  const post = body === undefined ? {} : { method: "POST", body, headers: { "Content-Type": "application/json" } };
  const failed = (/** @type {string} */ error) => /** @type {Partial<T> & { error: string }} */ ({ error });
  try {
    const response = await fetch(url, { ...post, signal: AbortSignal.timeout(15_000) });
    return await response.json().catch(() => failed(`The server answered ${response.status}, without JSON.`));
  } catch {
    return failed("The server cannot be reached.");
  }
}

/**
 * Asks again and again, and shows each answer. A slow question is asked less often.
 * @template T
 * @param {{ pause: (took: number) => number, ask: () => Promise<T> | undefined, show: (answer: T) => void }} steps
 * @returns {() => void} asks now, and drops the answer that is under way
 */
export function poll({ pause, ask, show }) {
  let timer = 0;
  let latest = 0;
  const now = async () => {
    clearTimeout(timer);
    const [round, began] = [++latest, performance.now()];
    const answer = await ask();
    if (round !== latest) return;
    timer = setTimeout(now, pause(performance.now() - began));
    if (answer !== undefined) show(answer);
  };
  void now();
  return () => void now();
}

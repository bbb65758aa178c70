import { Client } from "/pollmux.js";

export let pass;

/** Resolves to a client once the user has logged in. */
export async function logIn() {
  const form = document.querySelector("#login");
  await new Promise((resolve) => {
    form.onsubmit = async (event) => {
      event.preventDefault();
      const response = await fetch("/login", { method: "POST", body: new URLSearchParams(new FormData(form)) });
      if (response.ok) resolve((pass = await response.json()));
      else form.querySelector("output").value = await response.text();
    };
  });
  form.hidden = true;
  document.querySelector("main").hidden = false;

  const life = pass.seconds * 1000;
  let renewed = Date.now();
  // The function is called before every attempt, so each has the newest token.
  const client = new Client(() => `/ws?token=${pass.token}`, {
    onClose: () => Date.now() > renewed + life && location.reload(), // too late: log in again
  });
  setInterval(async () => {
    pass = await client.request("/renew");
    renewed = Date.now();
  }, life / 3);
  return client;
}

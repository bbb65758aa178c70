import { logIn, pass } from "./login.js";

const show = (text) => document.querySelector("#lines").append(text + "\n");
const client = await logIn();

client.on("/wave", (wave) => show(`${wave.from} waves at you`));
document.querySelector("#wave").onclick = () =>
  fetch("/wave", { method: "POST", body: new URLSearchParams({ token: pass.token, to: prompt("At whom?") }) });

client.follow("/follow", {}, {
  onMessage: (line) => show(`${line.from}: ${line.text}`),
  onMissed: () => show("(some lines are missing)"),
});

document.querySelector("#count").onclick = async () => {
  const cancel = new AbortController();
  document.querySelector("#cancel").onclick = () => cancel.abort(new Error("Cancelled."));
  try {
    for await (const n of client.stream("/countdown", 5, { signal: cancel.signal })) show(`${n} to go`);
  } catch (error) {
    show(error.message);
  }
};

const form = document.querySelector("#say");
form.onsubmit = async (event) => {
  event.preventDefault();
  try {
    await client.request("/say", { text: form.text.value });
    form.reset();
  } catch (error) {
    if (error.code !== "invalid") return show(error.message);
    for (const [name, problem] of error.fields.flatMap(Object.entries)) {
      form[name].setCustomValidity(problem);
      form[name].oninput = () => form[name].setCustomValidity("");
    }
    form.reportValidity();
  }
};

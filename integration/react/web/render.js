import { Client } from "@pollmux/client";
import { renderToString } from "react-dom/server";
import { everything } from "./everything.js";

console.log(renderToString(everything(new Client("/ws", { lazy: true }))));

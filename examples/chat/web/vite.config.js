import react from "@vitejs/plugin-react";
import { defineConfig } from "vite";

export default defineConfig({
  plugins: [react()],
  // The development server hands the WebSocket on to the Go server. It keeps the Host header, which the router compares with Origin.
  server: { proxy: { "/ws": { target: "ws://localhost:8080", ws: true } } },
});

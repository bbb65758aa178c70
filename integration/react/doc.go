// Package react tests @pollmux/client/react in Chromium and in a server-side render,
// installed from its packed form in a Vite project.
package react

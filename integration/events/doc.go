// Package events tests Server-Sent Events with curl and Chromium, behind nginx and
// common middleware, through a rolling restart.
package events

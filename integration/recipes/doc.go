// Package recipes holds the code of docs/recipes.md, and tests that it does what the page says.
package recipes

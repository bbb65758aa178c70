import js from "@eslint/js";
import globals from "globals";

const pages = ["**/web/**", "cmd/**/*.js"];
const portable = ["client/js/**", "client/react/**"];

export default [
  { ignores: ["**/dist/"] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-redeclare": ["error", { builtinGlobals: false }],
      "no-var": "error",
      "prefer-const": "error",
    },
  },
  { ignores: [...pages, ...portable], languageOptions: { globals: globals.nodeBuiltin } },
  { files: portable, languageOptions: { globals: globals["shared-node-browser"] } },
  {
    files: pages,
    languageOptions: { globals: globals.browser },
    rules: {
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Text must stay text: use textContent or append.",
        })),
      ],
    },
  },
];

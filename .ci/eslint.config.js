import js from "@eslint/js";
import reactHooks from "eslint-plugin-react-hooks";
import globals from "globals";

const pages = ["**/web/**", "cmd/**/*.js"];
const portable = ["client/js/**", "client/react/**"];

export default [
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
    files: ["client/react/*.js"],
    plugins: { "react-hooks": reactHooks },
    rules: { "react-hooks/rules-of-hooks": "error", "react-hooks/exhaustive-deps": "error" },
  },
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

import js from "@eslint/js";
import globals from "globals";

// The scripts that lie directly in ui/static predate these checks, and are left out of them.
export default [
  { ignores: ["**/*", "!npn_demo/", "!npn_demo/ui/", "!npn_demo/ui/static/", "!npn_demo/ui/static/*/", "!npn_demo/ui/static/*/**", "!scripts/", "!scripts/*.js", "!eslint.config.js"] },
  js.configs.recommended,
  { rules: { eqeqeq: ["error", "smart"], "no-var": "error", "prefer-const": "error", "no-implied-eval": "error" } },
  { files: ["npn_demo/**"], languageOptions: { globals: { ...globals.browser, Plotly: "readonly" } } },
  { files: ["scripts/**"], languageOptions: { globals: globals.node } },
];

// The pages' scripts. Those of the report are joined into one, so they share their names.
const named = names => Object.fromEntries(names.split(" ").map(name => [name, "readonly"]));
const browser = named("addEventListener cancelAnimationFrame document fetch location Option performance requestAnimationFrame sessionStorage setTimeout");
const fromTheReport = named("Front IncidentMap INK legendEntry NetworkMap placeTip wireZoom");
const errors = names => Object.fromEntries(names.split(" ").map(name => [name, "error"]));
const rules = {
  ...errors("eqeqeq no-const-assign no-dupe-class-members no-dupe-keys no-eval no-implied-eval no-new-func no-redeclare"),
  ...errors("no-self-assign no-unreachable no-unsafe-optional-chaining no-var use-isnan valid-typeof"),
  // Users' ids and names must stay text.
  "no-restricted-properties": ["error", ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map(property => ({ property }))],
};

export default [
  { files: ["src/hydrocordon/report/assets/*.js"], languageOptions: { sourceType: "script" }, rules },
  {
    files: ["src/hydrocordon/workbench/page/*.js"],
    languageOptions: { sourceType: "module", globals: { ...browser, ...fromTheReport } },
    rules: { ...rules, ...errors("no-undef prefer-const"), "no-unused-vars": ["error", { argsIgnorePattern: "^_" }] },
  },
];

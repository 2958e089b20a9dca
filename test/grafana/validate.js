// Reads a JSON array of dashboards, and prints for each how it departs from Grafana's types.
// It runs in a folder that has the packages of package.json, and keeps the schemas there.
const fs = require("fs");
const Ajv = require("ajv");

const RAW = "node_modules/@grafana/schema/dist/esm/raw";
const PANELS = {
  geomap: "Geomap", stat: "Stat", "state-timeline": "StateTimeline", table: "Table",
  timeseries: "TimeSeries",
};

function generate(path, type) {
  return require("ts-json-schema-generator")
    .createGenerator({ path, skipTypeCheck: true, jsDoc: "none" }).createSchema(type);
}

function makeSchemas() {
  const dashboard = generate(`${RAW}/dashboard/x/dashboard_types.gen.d.ts`, "Dashboard");
  // This type describes the built-in annotations only, and no package has the one for SQL.
  dashboard.definitions.AnnotationTarget = { type: "object", required: ["refId", "rawSql"] };

  const lines = Object.entries(PANELS).map(([type, name]) => {
    const file = `./${RAW}/composable/${name.toLowerCase()}/panelcfg/x/${name}PanelCfg_types.gen`;
    const custom = ["geomap", "stat"].includes(type) ? "{}" : `${name}.FieldConfig`;
    return [`import * as ${name} from "${file}";`,
            `"${type}"?: { options?: ${name}.Options, custom?: ${custom} };`];
  });
  fs.writeFileSync("panels.ts", `${lines.map((line) => line[0]).join("\n")}
    export interface Panels { ${lines.map((line) => line[1]).join("\n")} }`);
  const panels = require("ts-json-schema-generator").createGenerator(
    { path: "panels.ts", skipTypeCheck: true, jsDoc: "none", expose: "none" }).createSchema("Panels");
  // A panel fills in the options that are left out.
  return JSON.stringify({
    dashboard,
    panels: JSON.parse(JSON.stringify(panels), (key, value) => key === "required" ? undefined : value),
  });
}

if (!fs.existsSync("schemas.json")) fs.writeFileSync("schemas.json", makeSchemas());
const schemas = JSON.parse(fs.readFileSync("schemas.json"));
const ajv = new Ajv({ allErrors: true, strict: false });
const checkDashboard = ajv.compile(schemas.dashboard);
const checkPanel = ajv.compile(schemas.panels);

function errors(check, value) {
  return check(value) ? [] : check.errors.map(
    (error) => `${error.instancePath} ${error.message} ${JSON.stringify(error.params)}`);
}

function panelErrors({ type, options, fieldConfig }) {
  const overridden = (fieldConfig?.overrides ?? []).flatMap((override) => override.properties)
    .filter(({ id }) => id.startsWith("custom."))
    .map(({ id, value }) => ({ custom: { [id.slice("custom.".length)]: value } }));
  return [{ options, custom: fieldConfig?.defaults?.custom }, ...overridden]
    .flatMap((part) => errors(checkPanel, { [type]: part }));
}

console.log(JSON.stringify(JSON.parse(fs.readFileSync(0)).map((dashboard) => [
  ...errors(checkDashboard, dashboard),
  ...dashboard.panels.filter(({ type }) => type !== "row").flatMap(panelErrors),
])));

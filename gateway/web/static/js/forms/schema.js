// What the OpenAPI document says of an operation's fields.

import { Problem } from "../api.js";

/**
 * @typedef {Record<string, any>} Json
 * @typedef {"text" | "number" | "figure" | "duration" | "switch" | "choice" | "choices" | "lines" | "pairs" | "date"
 *   | "moment" | "json"} Kind
 * @typedef {{name: string, kind: Kind, required: boolean, schema: Json, options: any[]}} Field
 */

/** @type {Promise<Json> | null} */
let loading = null;

/** @returns {Promise<Json>} */
export function description() {
  loading ??= fetch("openapi.json")
    .then((response) => (response.ok ? response.json() : Promise.reject()))
    .catch(() => {
      loading = null;
      throw new Problem(0, "the gateway did not answer");
    });
  return loading;
}

/** Without its reference, and without the null that makes it optional. @type {(api: Json, schema: Json) => Json} */
export function plain(api, { $ref, anyOf, ...own }) {
  if ($ref) return { ...plain(api, api.components.schemas[$ref.split("/").at(-1)]), description: "", ...own };
  if (!anyOf) return own;
  const kinds = anyOf.filter((/** @type {Json} */ one) => one.type !== "null");
  const inner = kinds.length === 1 ? plain(api, kinds[0]) : { anyOf: kinds };
  return { ...inner, ...own, nullable: kinds.length < anyOf.length };
}

/** @type {(api: Json, schema: Json) => [Kind, any[]?]} */
function kindOf(api, schema) {
  if (schema.enum) return ["choice", schema.enum];
  if (schema.type === "boolean") return schema.nullable ? ["choice", [true, false]] : ["switch"];
  if (["integer", "number"].includes(schema.type)) return ["number"];
  if (schema.format === "date") return ["date"];
  if (schema.format === "date-time") return ["moment"];
  if (schema.type === "array") {
    const item = plain(api, schema.items ?? {});
    return item.enum ? ["choices", item.enum] : [item.type === "object" ? "json" : "lines"];
  }
  if (schema.type === "object") return [schema.properties ? "json" : "pairs"];
  if (schema.anyOf?.[0].type === "number") return [schema.examples ? "duration" : "figure"];
  return ["text"];
}

/** @type {(api: Json, name: string, raw: Json, required: boolean) => Field} */
export function fieldOf(api, name, raw, required) {
  const schema = plain(api, raw);
  const [kind, options = []] = kindOf(api, schema);
  return { name, kind, required, schema, options };
}

/** `source` names a schema, or an operation: then its query's fields come too. @type {(api: Json, source: string) => Field[]} */
export function fieldsOf(api, source) {
  const operation = Object.values(api.paths)
    .flatMap((methods) => Object.values(methods))
    .find((one) => one.operationId === source);
  const body = operation
    ? (operation.requestBody?.content["application/json"]?.schema ?? {})
    : api.components.schemas[source];
  if (!body) throw new Error(`the API has no operation or schema ${source}`);
  const { properties = {}, required = [] } = plain(api, body);
  /** @type {Json[]} */
  const query = (operation?.parameters ?? []).filter((/** @type {Json} */ one) => one.in === "query");
  return [
    ...Object.entries(properties).map(([name, one]) => fieldOf(api, name, one, required.includes(name))),
    ...query.map((one) => fieldOf(api, one.name, one.schema, one.required)),
  ].filter((field) => field.schema.type !== "null");
}

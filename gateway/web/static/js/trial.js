// On /docs: an operation's example as a curl command, and sending the same request from the page.

import { Problem, queryText } from "./api.js";
import { fill, h } from "./dom.js";
import { save } from "./forms/files.js";
import { Form, formBlock } from "./forms/form.js";
import { fieldOf } from "./forms/schema.js";
import * as ui from "./widgets.js";

/**
 * @import {Json} from "./forms/schema.js"
 * @typedef {{address: string, headers: Record<string, string>, body?: string | File}} Sending
 */

const STREAM_FOR = 3000;
const MOST_SHOWN = 100_000;
const READABLE = /json|^text\//;

const token = h("input", { type: "password", autocomplete: "off" });
export const tokenField = ui.field(
  "Token for requests sent from this page",
  token,
  "If empty, they use your sign-in to the console.",
);

/** @type {(text: string) => string} */
const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** @type {(operation: Json, sending: Sending) => string} */
function curl({ method, security, responses, requestBody }, { address, headers, body }) {
  const types = Object.keys(responses[200]?.content ?? {});
  const isFile = responses[200] && !types.some((type) => READABLE.test(type));
  const file = body instanceof File ? body.name : requestBody?.content[headers["Content-Type"]]["x-file"];
  return [
    `curl${method === "GET" ? "" : ` -X ${method}`} ${quoted(address)}`,
    types.includes("text/event-stream") && "--no-buffer",
    isFile && "--remote-name --remote-header-name",
    security && '-H "Authorization: Bearer $XMGW_TOKEN"',
    ...Object.entries(headers).map(([name, value]) => `-H ${quoted(`${name}: ${value}`)}`),
    typeof body === "string"
      ? `--data-raw ${quoted(body)}`
      : requestBody && `--data-binary ${quoted(`@${file}`)}`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
}

/** @returns {Promise<Record<string, string>>} */
async function credentials() {
  const secret = token.value.trim();
  if (/[^ -~]/.test(secret)) throw new Problem(0, "the token holds characters that no token has");
  if (secret) return { Authorization: `Bearer ${secret}` };
  const user = await (await fetch("api/v1/session", { cache: "no-store" })).json();
  return user?.csrf ? { "X-CSRF-Token": user.csrf } : {};
}

/** A stream never ends, so only its first seconds are read. @type {(response: Response) => Promise<string>} */
async function beginningOf(response) {
  const reader = /** @type {ReadableStream} */ (response.body)
    .pipeThrough(new TextDecoderStream())
    .getReader();
  setTimeout(() => reader.cancel(), STREAM_FOR);
  let text = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) text += part.value;
  return text;
}

/** @type {(response: Response) => Promise<any[]>} */
async function replyView(response) {
  const type = response.headers.get("Content-Type") ?? "";
  const named = ["Content-Type", "Location", "Link", "X-Total-Count"].map((name) => [
    name,
    response.headers.get(name),
  ]);
  const head = [
    h(
      "div",
      { role: "status" },
      ui.notice(response.ok ? "ok" : "fault", `${response.status} ${response.statusText}`),
    ),
    ui.facts(named),
  ];
  const content = type.includes("event-stream")
    ? new Blob([await beginningOf(response)])
    : await response.blob();
  if (!content.size) return head;
  const name = response.headers.get("Content-Disposition")?.match(/filename="(.+)"/)?.[1] ?? "reply";
  const saving = h(
    ".actions",
    ui.button("Save the reply", () => save(name, content)),
  );
  if (!READABLE.test(type) || content.size > MOST_SHOWN) return [head, saving];
  const text = await content.text();
  const shown = /[/+]json/.test(type) ? JSON.stringify(JSON.parse(text), null, 2) : text;
  return [head, h("pre.reply", { tabindex: 0 }, shown), saving];
}

/** @type {(api: Json, operation: Json) => any[]} */
export function trial(api, operation) {
  const { method, route, requestBody } = operation;
  /** @type {Json[]} */
  const parameters = operation.parameters ?? [];
  const form = new Form(
    parameters.map((one) => fieldOf(api, one.name, one.schema, one.required)),
    {
      fields: Object.fromEntries(parameters.map((one) => [one.name, { label: one.name }])),
      values: Object.fromEntries(parameters.map((one) => [one.name, one.example])),
    },
  );
  const [type, { example }] = Object.entries(/** @type {Json} */ (requestBody?.content ?? {}))[0] ?? ["", {}];
  const sample = type === "application/json" ? JSON.stringify(example, null, 2) : example;
  const text = sample && h("textarea", { rows: sample.split("\n").length + 1, spellcheck: "false" }, sample);
  const file = type && type !== "application/json" && h("input", { type: "file" });
  if (text) form.element.append(ui.field("Body", text));
  if (file) form.element.append(ui.field(text ? "Or a file" : "File", file));

  /** @type {(values: Json) => Sending} */
  function sending(values) {
    const given = (/** @type {string} */ place) =>
      Object.fromEntries(
        parameters
          .filter((one) => one.in === place && one.name in values)
          .map(({ name }) => [name, values[name]]),
      );
    const path = route.replace(/{(\w+)}/g, (/** @type {string} */ _all, /** @type {string} */ name) =>
      encodeURIComponent(values[name] ?? name),
    );
    return {
      address: new URL(`.${path}${queryText(given("query"))}`, location.href).href,
      headers: { ...given("header"), ...(type && { "Content-Type": type }) },
      body: file?.files?.[0] ?? text?.value,
    };
  }

  /** @type {(sending: Sending) => Promise<void>} */
  async function send({ address, headers, body }) {
    fill(reply);
    try {
      const options = { method, body, headers: { ...headers, ...(await credentials()) } };
      fill(reply, await replyView(await fetch(address, { ...options, cache: "no-store" })));
    } catch (error) {
      fill(
        reply,
        ui.failure(
          error instanceof Problem ? error : new Error("the gateway did not answer. It may still have acted"),
        ),
      );
    }
  }

  /** @type {(values: Json) => any} */
  function ask(values) {
    const request = sending(values);
    if (method === "GET") return send(request);
    const content = [
      h("p", "This is the real gateway, and its machines are real."),
      h("code", `${method} ${request.address}`),
    ];
    ui.confirm({
      title: "Send this request?",
      content,
      verb: `Send ${method}`,
      danger: true,
      act: () => send(request),
    });
  }

  const [command, reply] = [h("pre.command"), h(".stack.close")];
  const print = () => fill(command, curl(operation, sending(form.peek())));
  form.element.addEventListener("input", print);
  print();
  return [command, formBlock(form, "Send", ask), reply];
}

// Uploading a revision: a folder, some files or a ZIP, with each error at its line.

import { get, list, path, post } from "./api.js";
import { fill, h } from "./dom.js";
import { badge } from "./states.js";
import { go } from "./view.js";
import * as ui from "./widgets.js";
import { counted, sentence } from "./words.js";
import { zip } from "./zip.js";

const MOST_BYTES = 32 * 2 ** 20; // the gateway's limit for a source
const MOST_FILES = 20_000;
const MOST_SHOWN = 100;
const LINES_AROUND = 2;
const WIDEST_LINE = 400;

const isHidden = (name) => name.split("/").some((part) => part.startsWith("."));

/** Adds [path, File] for everything below a dropped entry, and stops once there is too much. */
async function collect(entry, found) {
  if (isHidden(entry.name) || found.length > MOST_FILES) return;
  if (entry.isFile) {
    found.push([
      entry.fullPath.slice(1),
      await new Promise((resolve, reject) => entry.file(resolve, reject)),
    ]);
    return;
  }
  const reader = entry.createReader();
  const next = () => new Promise((resolve, reject) => reader.readEntries(resolve, reject));
  for (let batch = await next(); batch.length; batch = await next()) {
    for (const child of batch) await collect(child, found);
  }
}

const listed = (files) =>
  [...files].map((file) => [file.webkitRelativePath || file.name, file]).filter(([name]) => !isHidden(name));

async function dropped(transfer) {
  const entries = [...transfer.items].map((item) => item.webkitGetAsEntry()).filter(Boolean);
  if (!entries.length) return listed(transfer.files);
  const found = [];
  for (const entry of entries) await collect(entry, found);
  return found;
}

/** The numbered lines around an error, from the uploaded file if that agrees with what the gateway read. */
function linesOf({ file, line, source_line: text }, sources) {
  const bytes = [...sources].find(([name]) => name === file || name.endsWith(`/${file}`))?.[1];
  const lines =
    bytes && line
      ? new TextDecoder()
          .decode(bytes)
          .trimEnd()
          .split(/\r\n?|\n/)
      : [];
  const own = lines[line - 1];
  if (own === undefined || own.includes("\0") || (text && own.trim() !== text.trim()))
    return text ? [[line, text]] : [];
  const first = Math.max(1, line - LINES_AROUND);
  return lines
    .slice(first - 1, line + LINES_AROUND)
    .map((one, index) => [first + index, one.slice(0, WIDEST_LINE)]);
}

function marked(text, column) {
  if (!Number.isInteger(column) || column > text.length) return text;
  const [, word, rest] = text.slice(column - 1).match(/^([\w:.]+|.)(.*)$/s);
  return [text.slice(0, column - 1), h("mark", word), rest];
}

export function diagnostics(found, sources = new Map()) {
  const entry = (one) => {
    const place =
      [one.file, one.line].filter(Boolean).join(":") +
      (typeof one.column === "string" ? `, ${one.column}` : "");
    const line = ([number, text]) =>
      h(
        "div",
        { class: number === one.line && "at" },
        h("span", number),
        h("code", number === one.line ? marked(text, one.column) : text),
      );
    const lines = linesOf(one, sources);
    const cause = one.scenario ? one.text.replace(`${place}: `, "") : one.text;
    return h(
      "li",
      h(
        "p",
        badge(one.severity === "warning" ? "warning" : "fault", place || "Project"),
        " ",
        one.scenario && h("strong", `Scenario “${one.scenario}”: `),
        one.message ?? cause,
        one.code && ui.quiet(` [${one.code}]`),
      ),
      lines.length > 0 && h(".source", lines.map(line)),
    );
  };
  const rest = found.length - MOST_SHOWN;
  return h(
    "ul.diagnostics",
    found.slice(0, MOST_SHOWN).map(entry),
    rest > 0 && h("li", `And ${rest} more. xmgw check lists them all.`),
  );
}

const isLooseScenario = (name) => /^[^/]+\.toml$/i.test(name) && name.toLowerCase() !== "project.toml";

/** A file that was chosen singly has lost its folder, and a scenario counts only within `scenarios`. */
const placed = (found) => found.map(([name, file]) => [isLooseScenario(name) ? `scenarios/${name}` : name, file]);

const isScenario = ([name]) => name.startsWith("scenarios/");

// Refusals that a person can overrule, by their flags.
const CONSENTS = {
  assume_unconditional: ["Main calls every block in each scan", "Tick this only if you are sure."],
  allow_drop_model: ["Store it although it serves fewer models than the revision before"],
  allow_no_logic: ["Store it although it has no logic"],
};

const suggestedName = (first) =>
  (first.includes("/") ? first.split("/")[0] : (first.match(/(.*)\.(zip|xmprj)$/i)?.[1] ?? ""))
    .replace(/[^\w.-]+/g, "-")
    .replace(/^[\W_]+/, "")
    .slice(0, 63);

/** For a new revision of `project`, or without one for a project that the user names. */
export function uploadCard(view, project) {
  let files = [];
  const [results, chosen] = [h(".stack"), h("strong", "Drop a project's folder, its files or a ZIP here")];
  const rule = "Letters, digits, dots, hyphens and underscores";
  const name = h("input", {
    name: "name",
    required: true,
    pattern: "[A-Za-z0-9][A-Za-z0-9._\\-]{0,62}",
    title: rule,
  });
  const upload = h("button.primary", { disabled: true }, "Check and upload");
  const consents = Object.entries(CONSENTS).map(([flag, [label, hint]]) =>
    Object.assign(ui.tickBox(label, { name: flag }, hint), { hidden: true }),
  );
  const destination = h("div", { role: "status" });
  let suggested = "";

  const sayWhere = view.paced(async () => {
    const target = project ?? name.value;
    if (!files.length || !(project || name.checkValidity())) return void fill(destination);
    const known = (await list("/projects")).some((one) => one.name === target);
    const text = known
      ? ["The project ", h("strong", target), " gets a new revision."]
      : ["This makes a new project, ", h("strong", target), "."];
    const stranger = project && suggested && suggested !== project;
    fill(destination, ui.notice(stranger ? "warning" : "info", text, stranger && ` You chose ${suggested}.`));
  }, 100);
  name.oninput = sayWhere;

  function take(chosenNow) {
    // A dialog chooses within one folder, so scenarios may come in a second go.
    const adds = chosenNow.length > 0 && placed(chosenNow).every(isScenario);
    const loose = files.every((one) => isScenario(one) || !/\/|\.zip$/i.test(one[0]));
    const found = [...new Map([...(adds && loose ? files : []), ...placed(chosenNow)])];
    const tooMuch =
      found.length > MOST_FILES || found.reduce((sum, [, file]) => sum + file.size, 0) > MOST_BYTES;
    const refusal = tooMuch
      ? "this is far more than any project. Choose the project's own folder"
      : "there are no files in it";
    const before = files;
    files = tooMuch ? [] : found;
    upload.disabled = !files.length;
    fill(results, !files.length && ui.failure(new Error(refusal)));
    for (const box of consents) [box.hidden, box.control.checked] = [true, false];
    if (!files.length) return void sayWhere();
    const [first] = files.find((one) => !isScenario(one)) ?? files[0];
    const tests = files.filter(([file]) => /(^|\/)scenarios\/.*\.toml$/i.test(file)).length;
    const among = tests ? `, with ${counted(tests, "scenario file")}` : "";
    fill(chosen, files.length === 1 ? first : `${counted(files.length, "file")}${among}: ${first}, …`);
    // A name that was typed stays only while the source is the same, or the first.
    const next = first.startsWith("scenarios/") ? "" : suggestedName(first);
    if (suggested ? next !== suggested : !name.value || (next && before.length)) name.value = next;
    suggested = next;
    sayWhere();
  }

  function picker(text, attributes) {
    const onchange = () => {
      take(listed(input.files));
      input.value = "";
    };
    const input = h("input", { type: "file", hidden: true, onchange, ...attributes });
    return [input, ui.button(text, () => input.click())];
  }

  async function send(form) {
    const read = async ([file, content]) => [file, new Uint8Array(await content.arrayBuffer())];
    const sources = new Map(
      await Promise.all(files.map(read)).catch(() => {
        throw new Error("a file has changed since you chose it. Drop the project here again");
      }),
    );
    const [file, body] = files.length === 1 ? files[0] : ["source.zip", zip(sources)];
    const query = { file, note: form.get("note"), ...Object.fromEntries(Object.keys(CONSENTS).map((flag) => [flag, form.has(flag)])) };
    const route = path`/projects/${project ?? form.get("name")}`;
    try {
      const before = await get(route).then(
        (known) => known.revisions.at(-1).revision,
        () => 0,
      );
      const { revision } = await post(`${route}/revisions`, body, query, {
        "Content-Type": "application/octet-stream",
      });
      if (revision === before)
        fill(
          results,
          ui.notice("info", `This is the same source as revision ${revision}, so nothing was stored.`),
        );
      else if (!view.signal.aborted) go(`${route}?revision=${revision}`);
    } catch (error) {
      for (const box of consents)
        if (error.message.includes(`--${box.control.name.replaceAll("_", "-")}`)) box.hidden = false;
      if (!error.errors?.length) throw error;
      fill(
        results,
        h("div", { role: "alert" }, ui.notice("fault", sentence(error.message))),
        diagnostics(error.errors, sources),
      );
    }
  }

  const zone = h(
    ".drop",
    chosen,
    ui.quiet("A text project, an .xmprj, the vendor's CSV files, or compiled files"),
    h(
      ".actions",
      picker("Choose files", { multiple: true }),
      picker("Choose a folder", { webkitdirectory: true }),
    ),
  );
  // The whole page takes the drop: a near miss must not make the browser open the file.
  const onPage = (kind, listener) => document.addEventListener(kind, listener, { signal: view.signal });
  onPage("dragover", (event) => {
    event.preventDefault();
    zone.classList.add("over");
  });
  onPage("dragleave", () => zone.classList.remove("over"));
  onPage("drop", (event) => {
    event.preventDefault();
    zone.classList.remove("over");
    zone.scrollIntoView({ block: "nearest" });
    dropped(event.dataTransfer).then(take, (error) => fill(results, ui.failure(error)));
  });

  const note = ui.field(
    "Note",
    h("input", { name: "note", maxlength: 255, placeholder: "What changed, and why" }),
  );
  const fields = h(".fields.row", !project && ui.field("Project name", name), note, upload);
  const form = h("form.stack", { onsubmit: ui.submitting(results, send) }, zone, fields, destination, consents, results);
  return ui.card(project ? "Upload a new revision" : "Upload a project", form);
}

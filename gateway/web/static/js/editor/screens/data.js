// The screens of the tags, the parameters, the I/O modules and the diagnostic tags.

import { h } from "../../dom.js";
import { spelledAddress } from "../../ladder/nodes.js";
import * as ui from "../../widgets.js";
import { ask, askName } from "../menu.js";
import { sameName, settingsOf, withSetting } from "../model/document.js";
import { addModule, removeModule } from "../model/modules.js";
import { addTag, freeAddresses, renameParameter, renameTag, tagFields, withTag } from "../model/tags.js";
import { action, control, grid, head, home, listAt, setting, suggestions } from "./fields.js";

/**
 * @import { Path } from "../../ladder/nodes.js"
 * @import { Channel, Files, Module } from "../model/document.js"
 * @import { Tag } from "../model/tags.js"
 * @import { Editor } from "../state.js"
 * @import { Look } from "./fields.js"
 * @import { View } from "./index.js"
 */

const PAGE = 50;

/** @param {Editor} editor @param {string[]} types @param {(tag: Tag, files: Files) => void} [then] */
export function askTag(editor, types, then = (tag, files) => editor.change(`add ${tag.name}`, files)) {
  const free = freeAddresses(editor.files, editor.catalog, editor.symbols, types);
  const address = h("input", { name: "address", value: free[0], required: true });
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => {
    address.value = free[target.selectedIndex] ?? "";
  };
  const content = [
    ui.field("Name", h("input", { name: "name", required: true, autocomplete: "off" })),
    ui.field("Type", ui.select(types, types[0], { name: "type", onchange })),
    ui.field("Address", address, "The first that is free"),
  ];
  ask("New tag", "Add", content, (form) => {
    const [name, type, given] = ["name", "type", "address"].map((key) => String(form.get(key)).trim());
    const tag = { name, type, address: spelledAddress(given) ?? given };
    then(tag, addTag(editor.files, editor.symbols, tag));
  });
}

/** @param {Editor} editor @param {string} old @param {string | undefined} name */
const rename = (editor, old, name) =>
  editor.change(`rename ${old}`, renameTag(editor.files, editor.symbols, old, name ?? ""));
/** @param {Editor} editor @param {string} name */
const removeTag = (editor, name) =>
  editor.change(`delete ${name}`, withSetting(editor.files, ["tags", name], undefined));

/** @param {Editor} editor @param {View} view */
export function tagsScreen(editor, view) {
  const { tags = {}, parameters = {} } = settingsOf(editor.files);
  const fitting = editor.symbols.tags.filter((tag) =>
    `${tag.name} ${tag.address} ${tag.description ?? ""}`.toLowerCase().includes(view.filter),
  );
  const sought = fitting.findIndex((tag) => sameName(tag.name, String(editor.screen.at?.[1])));
  const [shown, pager] = ui.paged(
    fitting,
    view.page ?? Math.floor(Math.max(0, sought) / PAGE),
    PAGE,
    (/** @type {number} */ page) => view.set({ page }),
  );
  /** @param {string} title @param {string} key @param {(tag: Tag) => Look} look @param {string} [kind] @returns {[string, (tag: Tag) => unknown, string?]} */
  const column = (title, key, look, kind) => [
    title,
    (tag) => {
      const value = key === "retentive" ? tag.retentive : tagFields(tags[tag.name])[key];
      /** @param {unknown} given */
      const set = (given) =>
        editor.change(
          `change ${tag.name}`,
          withTag(editor.files, tag.name, { [key]: given, ...(key === "retentive" && { slot: undefined }) }),
        );
      return control(editor, `${title} of ${tag.name}`, value, set, look(tag));
    },
    kind,
  ];
  /** @type {[string, (tag: Tag) => unknown, string?][]} */
  const columns = [
    [
      "Name",
      (tag) =>
        control(editor, `Name of ${tag.name}`, tag.name, (name) => rename(editor, tag.name, name), {
          kind: "text",
        }),
    ],
    column("Address", "address", (tag) => ({ kind: "text", usual: tag.address }), "narrow"),
    column(
      "Type",
      "type",
      (tag) => ({
        options: Object.keys(editor.catalog.types),
        usual: tagFields(tags[tag.name]).type ? undefined : tag.type,
      }),
      "narrow",
    ),
    column("Initial value", "initial", () => ({ list: "parameters" }), "narrow"),
    column("Retentive", "retentive", () => ({ kind: "tick" }), "tight"),
    column("Description", "description", () => ({ kind: "text" }), "wide"),
  ];
  /** @param {Tag} tag */
  const about = ({ name }) => ({
    name,
    attributes: home(editor, ["tags", name]),
    entries: [{ label: "Delete", run: () => removeTag(editor, name) }],
  });
  const search = ui.searchBox("Filter the tags", view.filter, (/** @type {string} */ text) =>
    view.set({ filter: text.toLowerCase(), page: 0 }),
  );
  return [
    head(
      "Tags",
      "A new name is changed everywhere. An initial value may be a parameter, such as $start_delay.",
      [search, action(editor, "New tag", () => askTag(editor, Object.keys(editor.catalog.types)))],
    ),
    shown.length
      ? grid(editor, columns, shown, about)
      : ui.empty("No tags", "Type a new name at a contact, or name a channel under I/O modules."),
    pager,
    suggestions(
      "parameters",
      Object.keys(parameters).map((name) => `$${name}`),
    ),
  ];
}

/** @param {Editor} editor */
export function parametersScreen(editor) {
  const names = Object.keys(settingsOf(editor.files).parameters ?? {});
  /** @param {string} title @param {string} key @param {Look} [look] @param {string} [kind] @returns {[string, (name: string) => unknown, string?]} */
  const column = (title, key, look, kind = "narrow") => [
    title,
    (name) => setting(editor, `${title} of ${name}`, ["parameters", name, key], look),
    kind,
  ];
  /** @type {[string, (name: string) => unknown, string?][]} */
  const columns = [
    [
      "Name",
      (name) =>
        control(
          editor,
          `Name of ${name}`,
          name,
          (wanted = "") => editor.change(`rename ${name}`, renameParameter(editor.files, name, wanted)),
          { kind: "text" },
        ),
    ],
    column("Default", "default"),
    column("Least", "min"),
    column("Most", "max"),
    column("Online", "online", { kind: "tick" }, "tight"),
    column("Description", "description", { kind: "text" }, "wide"),
  ];
  /** @param {string} name @param {object | undefined} entry */
  const store = (name, entry) =>
    editor.change(
      `${entry ? "add" : "delete"} ${name}`,
      withSetting(editor.files, ["parameters", name], entry),
    );
  const add = () =>
    askName("New parameter", "Add", "", (name) => {
      if (!/^[A-Za-z_][\w-]*$/.test(name) || names.includes(name))
        throw new Error("a parameter needs a name of its own, of letters, digits, _ and -");
      store(name, { default: 0 });
    });
  /** @param {string} name */
  const about = (name) => ({
    name,
    attributes: home(editor, ["parameters", name]),
    entries: [{ label: "Delete", run: () => store(name, undefined) }],
  });
  return [
    head(
      "Parameters",
      "Values that each unit supplies. Use one as $name: as a tag's initial value, or as a Modbus peer's address.",
      action(editor, "New parameter", add),
    ),
    names.length ? grid(editor, columns, names, about) : ui.empty("There are none yet"),
  ];
}

/** @param {Editor} editor */
function layout(editor) {
  const listed = (/** @type {Files} */ files) =>
    JSON.stringify(["project", "io", "expansion", "remote"].map((key) => settingsOf(files)[key]));
  if (!editor.verdict || listed(editor.judged) !== listed(editor.files))
    throw new Error("the last edit is still being checked. Try again");
  return editor.verdict.modules;
}

/** A channel's address is fixed, so only its tag's name is edited. @param {Editor} editor @param {Channel} channel @param {string} of */
function channelName(editor, { address, type, label }, of) {
  const tag = editor.symbols.tags.find((one) => one.address === address);
  /** @param {string | undefined} name */
  function set(name) {
    if (tag) return name ? rename(editor, tag.name, name) : removeTag(editor, tag.name);
    if (name) editor.change(`add ${name}`, addTag(editor.files, editor.symbols, { name, address, type }));
  }
  return control(editor, `Tag of ${label}${of}`, tag?.name, set, { kind: "text" });
}

/** @param {Editor} editor @param {Module | undefined} module @param {Path} path @param {string} title */
function moduleCard(editor, module, path, title) {
  const of = path[0] === "io" ? "" : ` of ${title.toLowerCase()}`;
  const channels = module?.channels.filter((channel) => !channel.diagnostic) ?? [];
  /** @param {Channel} channel */
  const mode = ({ kind, label }) => {
    const options = editor.catalog.modes[kind]?.slice(1);
    return (
      options &&
      setting(editor, `Mode of ${label}${of}`, [...path, "modes", label], {
        options,
        usual: "Not set",
        kind: "text",
      })
    );
  };
  /** @type {[string, (channel: Channel) => unknown, string?][]} */
  const columns = [
    ["Channel", (one) => one.label, "tight"],
    ["Address", (one) => h("code", one.address), "tight"],
    ["Tag", (one) => channelName(editor, one, of)],
    ["Mode", mode],
  ];
  const [list, slot] = [path.slice(0, 1), Number(path[1])];
  const position = slot + (path[0] === "remote" ? listAt(editor, ["expansion"]).length : 0);
  const remove = () => editor.change(`remove ${title}`, removeModule(editor.files, layout(editor), position));
  const filtered = path[0] !== "remote" && channels.some((channel) => /^[DU]I$/.test(channel.kind));
  const filter =
    filtered &&
    h(
      "label.inline",
      "Input filter",
      setting(editor, `Input filter${of}`, [...path, "filter"], { usual: "10" }),
    );
  const sides = ["I1", "Q0"]
    .map((area) => channels.filter((channel) => channel.address.startsWith(area)))
    .filter((side) => side.length);
  return h(
    "section.io-module",
    home(editor, path),
    h(
      "header",
      h("h3", `${title}: ${module?.name ?? listAt(editor, list)[slot]?.module ?? ""}`),
      h(
        ".actions",
        filter,
        of && action(editor, "Remove", remove, { "aria-label": `Remove ${title.toLowerCase()}` }),
      ),
    ),
    h(
      ".columns",
      sides.map((side) => grid(editor, columns, side, (channel) => ({ name: channel.label }))),
    ),
  );
}

/** @param {Editor} editor */
export function ioScreen(editor) {
  const { catalog } = editor;
  const [onBoard, ...others] = editor.verdict?.modules ?? [];
  const [expansions, remotes] = ["expansion", "remote"].map((key) => listAt(editor, [key]));
  /** @param {string} key @param {string[]} kinds */
  const add = (key, kinds) => () =>
    ask(
      `New ${key} module`,
      "Add",
      ui.field("Module", ui.select(kinds, kinds[0], { name: "module" })),
      (form) =>
        editor.change(
          `add ${form.get("module")}`,
          addModule(editor.files, layout(editor), key, String(form.get("module"))),
        ),
    );
  const actions = [
    action(editor, "Add an expansion", add("expansion", catalog.expansions), {
      disabled: expansions.length >= catalog.most.expansion,
    }),
    action(editor, "Add a remote module", add("remote", catalog.remotes)),
  ];
  // The compiler gives the channels their addresses, so they show once it has seen every module.
  const laidOut = others.length === expansions.length + remotes.length ? others : [];
  return [
    head(
      "I/O modules",
      "Name the channels that you use. When you add or remove a module, the others keep their addresses.",
      actions,
    ),
    moduleCard(editor, onBoard, ["io"], "Base unit"),
    expansions.map((_, slot) =>
      moduleCard(editor, laidOut[slot], ["expansion", slot], `Expansion ${slot + 1}`),
    ),
    remotes.map((_, slot) =>
      moduleCard(editor, laidOut[expansions.length + slot], ["remote", slot], `Remote module ${slot + 1}`),
    ),
  ];
}

/** @param {Editor} editor */
export function diagnosticsScreen(editor) {
  const bits = (editor.verdict?.modules ?? []).flatMap((module, slot) =>
    module.channels
      .filter((channel) => channel.diagnostic)
      .map((channel) => ({ ...channel, of: slot ? ` of expansion ${slot}` : "" })),
  );
  /** @type {[string, (bit: (typeof bits)[number]) => unknown][]} */
  const columns = [
    ["Bit", (bit) => bit.label + bit.of],
    ["Meaning", (bit) => (bit.label.endsWith("OR") ? "Out of range" : "Open loop")],
    ["Address", (bit) => h("code", bit.address)],
    ["Tag", (bit) => channelName(editor, bit, bit.of)],
  ];
  /** @type {[string, (word: Tag) => unknown][]} */
  const words = [
    ["Name", (word) => word.name],
    ["Address", (word) => h("code", word.address)],
    ["Type", (word) => word.type],
  ];
  return [
    head(
      "Diagnostic tags",
      "The PLC keeps these, and any rung can read them. Only those that end in _W may be written.",
    ),
    bits.length > 0 && [
      h("h3", "Analog channels"),
      grid(editor, columns, bits, (bit) => ({ name: bit.label })),
    ],
    h("h3", "Status words"),
    grid(editor, words, editor.catalog.status, (word) => word),
  ];
}

// Profiles of Modbus devices.

import { may, path, post, remove } from "../api.js";
import { h } from "../dom.js";
import { filePicker, save, snapshot } from "../forms/files.js";
import { askingButton, listCard, pagedRecords, rowButton } from "../forms/lists.js";
import * as ui from "../widgets.js";
import { counted } from "../words.js";
import { manageHeading } from "./heading.js";

/** @import {Json} from "../forms/schema.js" */

/** @type {(profile: Json) => void} */
function show(profile) {
  const download = () => save(`${profile.name}.toml`, new Blob([profile.text]));
  const content = [
    ui.facts([
      ["Port", profile.port],
      ["Device id", profile.device_id],
      ["Faults", profile.faults.map((/** @type {Json} */ fault) => fault.message).join("; ")],
    ]),
    profile.text && h(".actions", ui.button("Download its file", download)),
    pagedRecords(
      [
        ["Tag", (tag) => tag.name],
        ["Address", (tag) => tag.address],
        ["Type", (tag) => tag.type],
        ["Scale", (tag) => tag.scale],
        ["Unit", (tag) => tag.unit],
      ],
      profile.tags,
    ),
  ];
  ui.confirm({ title: profile.name, content }).classList.add("wide");
}

/** @type {(file: File, reload: () => void) => void} */
const store = (file, reload) =>
  ui.confirm({
    title: `Store ${file.name}?`,
    content: h(
      "p",
      "It replaces any stored profile of the name that it gives, also for the units that use it.",
    ),
    verb: "Store the profile",
    act: async () => post("/profiles", await snapshot(file), { file: file.name }).then(reload),
  });

/** @type {(view: any) => Promise<any[]>} */
export async function profilesPage(view) {
  const editable = may("administer", "fleet");
  const card = await listCard(view, {
    title: "Modbus devices",
    route: "/profiles",
    events: /^profile\./,
    key: (profile) => profile.name,
    empty: ["No profiles"],
    columns: [
      ["Name", (profile) => [profile.name, profile.built_in && h("small", "Built in")]],
      ["Description", (profile) => profile.description],
      ["Tags", (profile) => profile.tags.length],
      ["Used by", (profile) => counted(profile.units, "unit")],
    ],
    actions: (profile, reload) => [
      rowButton("Show", profile.name, () => show(profile)),
      editable &&
        !profile.built_in &&
        askingButton("Remove", profile.name, "No unit can then be registered with this model.", () =>
          remove(path`/profiles/${profile.name}`).then(reload),
        ),
    ],
    tools: (reload) => editable && filePicker("Upload a profile", ".toml", (file) => store(file, reload)),
  });
  return [manageHeading("Profiles"), card];
}

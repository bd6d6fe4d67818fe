// Sites, their gateways, and backups.

import { may, send, url } from "../api.js";
import { h } from "../dom.js";
import { saveReply } from "../forms/files.js";
import { listCard } from "../forms/lists.js";
import { badge } from "../states.js";
import * as ui from "../widgets.js";
import { manageHeading } from "./heading.js";

const backUp = () =>
  ui.confirm({
    title: "Download a backup?",
    content: h("p", "It holds every project's source, with any passwords in it, unencrypted. Keep it safe."),
    verb: "Download",
    act: async () => saveReply(await send("POST", url("/backups"))),
  });

/** @type {(view: any) => Promise<any[]>} */
export const gatewayPage = async (view) => [
  manageHeading("Gateway"),
  await listCard(view, {
    title: "Sites",
    route: "/sites",
    events: /^(site|gateway)\./,
    key: (site) => site.name,
    empty: ["No sites"],
    columns: [
      ["Site", (site) => [site.name, site.here && h("small", "This gateway's")]],
      ["Units online", (site) => `${site.online} of ${site.units}`],
      ["Held by", (site) => site.active ?? badge("offline", "No gateway")],
      ["Standbys", (site) => site.standbys.join(", ") || "None"],
    ],
    tools: () => may("administer", "fleet") && ui.button("Download a backup", backUp),
  }),
];

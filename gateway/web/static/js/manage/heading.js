// The heading and tabs of the Manage section.

import { may } from "../api.js";
import * as ui from "../widgets.js";

const TABS = [
  ["/forces", "Forces"],
  ["/tags", "Tag rules"],
  ["/profiles", "Profiles"],
  ["/reports", "Reports"],
  ["/access", "Access", "read_audit"],
  ["/audit", "Audit log", "read_audit"],
  ["/gateway", "Gateway"],
];

/** @type {(tab: string) => HTMLElement[]} */
export function manageHeading(tab) {
  const tabs = ui.tabs(
    tab,
    TABS.filter(([, , permission]) => !permission || may(permission, "fleet")),
  );
  return [ui.heading(tab, { trail: [["/forces", "Manage"]] }), tabs];
}

export const TARGET = { label: "Units", hint: "all, a name, a glob like pump-*, or labels like area=east." };

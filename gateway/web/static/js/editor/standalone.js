// The page of `xmgw edit`: the editor alone, on a folder.

import { post, session } from "../api.js";
import { fill, h } from "../dom.js";
import { themeButton } from "../theme.js";
import * as ui from "../widgets.js";
import { openEditor } from "./frame.js";

const main = h("main", h("p.loading", "Loading…"));
const link = location.hash.match(/^#\/sign-in\/(.+)/)?.[1];
const extras = { project: [{ label: "Light or dark", run: () => themeButton().click() }], mode: [] };

document.body.append(main);
history.replaceState(null, "", location.pathname);
addEventListener("hashchange", () => location.reload());
try {
  // A link that this browser has used before still leads here, with the key that it got then.
  const entered = link && (await post("/session", { link }).catch(() => null));
  if (entered) localStorage.setItem("key", entered.csrf);
  session.user = { csrf: localStorage.getItem("key") ?? "" };
  fill(main, await openEditor("/drafts/folder", new AbortController().signal, () => extras));
} catch (error) {
  fill(main, ui.heading("The editor cannot be opened"), ui.failure(error));
}

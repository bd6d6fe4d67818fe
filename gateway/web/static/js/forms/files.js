// Taking one file from the user, and handing one over.

import { Problem } from "../api.js";
import { h } from "../dom.js";
import * as ui from "../widgets.js";

const MOST_MIB = 16;

/** A copy, so that what is sent later is what was previewed. @type {(file: File) => Promise<File>} */
export async function snapshot(file) {
  if (file.size > MOST_MIB << 20) throw new Problem(413, `${file.name} is larger than ${MOST_MIB} MiB`);
  const bytes = await file.arrayBuffer().catch(() => {
    throw new Problem(422, `${file.name} cannot be read. It is a folder, or has changed since you chose it`);
  });
  return new File([bytes], file.name, { type: "application/octet-stream" });
}

/** @type {(text: string, accept: string, take: (file: File) => void) => HTMLElement[]} */
export function filePicker(text, accept, take) {
  const onchange = () => {
    if (input.files[0]) take(input.files[0]);
    input.value = "";
  };
  const input = h("input", { type: "file", hidden: true, accept, onchange });
  return [input, ui.button(text, () => input.click())];
}

/** @type {(name: string, content: Blob) => void} */
export function save(name, content) {
  const href = URL.createObjectURL(content);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** The file that a reply holds, by default under the name that it gives. @type {(response: Response, name?: string) => Promise<void>} */
export async function saveReply(response, name) {
  const given = response.headers.get("Content-Disposition")?.match(/filename="?([^";]+)/)?.[1];
  save(name ?? given ?? "download", await response.blob());
}

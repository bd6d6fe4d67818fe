// The pieces that pages are made of.

import { path } from "./api.js";
import { fill, h, svg } from "./dom.js";
import { announce } from "./outcomes.js";
import { icon, toneOf } from "./states.js";
import { localTimes, revisionText, sentence, timeText } from "./words.js";

export const link = (route, ...content) => h("a", { href: `#${route}` }, content);
export const linkButton = (route, text, kind) => h("a.button", { href: `#${route}`, class: kind }, text);
export const unitLink = (name) => link(path`/units/${name}`, name);
export const rolloutLink = (id) => link(`/rollouts/${id}`, `Rollout ${id}`);

export const revisionLink = (held) =>
  held.project && link(path`/projects/${held.project}?revision=${held.revision}`, revisionText(held));

export const button = (text, onclick, attributes = {}) =>
  h("button", { type: "button", onclick, ...attributes }, text);
export const quiet = (...content) => h("span.quiet", content);
export const when = (time) => time && h("time", { datetime: time, title: time }, timeText(time));

export function heading(title, { trail = [], about, actions } = {}) {
  document.title = `${title} · xm-gateway`;
  return h(
    "header.heading",
    h(
      "div",
      trail.length > 0 &&
        h(
          "nav.trail",
          { "aria-label": "You are here" },
          trail.map((step) => link(...step)),
        ),
      h("h1", title),
      about && h(".about", about),
    ),
    h(".actions", actions),
  );
}

export const card = (title, content, tools) =>
  h("section.card", { "aria-label": title }, h("header", h("h2", title), h(".actions", tools)), content);

export const empty = (title, ...advice) =>
  h(".empty", h("strong", title), advice.length > 0 && h("p", advice));

export const notice = (state, ...content) =>
  h(".notice", { class: toneOf(state) }, icon(state), h("div", content));

export const failure = (error) =>
  h(
    "div",
    { role: "alert" },
    notice(
      "fault",
      sentence(error.message),
      error.errors?.slice(0, 20).map((one) => h("p", localTimes(one.text))),
    ),
  );

/** Pairs without a value are left out. */
export const facts = (pairs) =>
  h(
    "dl.facts",
    pairs.filter(([, value]) => value || value === 0).map(([name, value]) => [h("dt", name), h("dd", value)]),
  );

/** Each column is [heading, cell(item), class]. */
export function table(columns, items, keyOf) {
  const head = columns.map(([title, , kind]) =>
    title.nodeName === "TH" ? title : h(title ? "th" : "td", { scope: title ? "col" : null, class: kind }, title),
  );
  const row = (item) =>
    h(
      "tr",
      { "data-key": keyOf?.(item) },
      columns.map(([title, cell, kind]) =>
        h("td", { class: kind, "data-label": title.dataset?.label ?? title.textContent ?? title }, h("div", cell(item))),
      ),
    );
  return h(".scrolls", { tabindex: 0 }, h("table.rows", h("thead", h("tr", head)), h("tbody", items.map(row))));
}

export const field = (label, control, hint) =>
  h("label.field", h("span", label), control, hint && h("small", hint));

export const tickBox = (label, attributes, hint) =>
  h(
    "label.tick",
    h("input", { type: "checkbox", ...attributes }),
    h("span", label, hint && h("small", hint)),
  );

/** Options are values, or [value, text]. */
export const choices = (options, chosen) =>
  options.map((option) => {
    const [value, text = value] = [option].flat();
    return h("option", { value, selected: String(value) === String(chosen), "data-key": `=${value}` }, text);
  });

export const select = (options, chosen, attributes) => h("select", attributes, choices(options, chosen));

export const searchBox = (label, value, onText) =>
  h("input.search", {
    type: "search",
    placeholder: label,
    "aria-label": label,
    value,
    oninput: (event) => onText(event.target.value),
  });

export const tabs = (current, routes) =>
  h(
    "nav.tabs",
    routes.map(([route, text]) =>
      h("a", { href: `#${route}`, "aria-current": text === current && "page" }, text),
    ),
  );

/** A bar of [share, class] parts. It only repeats numbers that stand beside it. */
export function bar(parts) {
  let x = 0;
  const rects = parts.map(([share, kind]) => {
    x += share * 100;
    return svg("rect", { x: `${x - share * 100}%`, width: `${share * 100}%`, height: "100%", class: kind });
  });
  return svg("svg.bar", { "aria-hidden": "true" }, rects);
}

/** One page of many rows, and the buttons that turn it. */
export function paged(items, page, size, turn) {
  const last = Math.max(0, Math.ceil(items.length / size) - 1);
  const at = Math.max(0, Math.min(Number(page) || 0, last));
  const shown = items.slice(at * size, (at + 1) * size);
  const pager = h(
    "footer.pager",
    quiet(`${at * size + 1}–${at * size + shown.length} of ${items.length.toLocaleString()}`),
    button("Previous", () => turn(at - 1), { disabled: at === 0 }),
    button("Next", () => turn(at + 1), { disabled: at === last }),
  );
  return [shown, last > 0 && pager];
}

/**
 * Runs `work` once at a time, with the form's buttons off, and shows its failure in `errors`.
 * If the form is gone by then, the failure is announced under the name `what`.
 */
export function submitting(errors, work, what) {
  return async (event) => {
    event.preventDefault();
    const form = event.currentTarget;
    if (form.ariaBusy) return;
    const name = what ?? event.submitter?.textContent ?? "It";
    form.ariaBusy = "true";
    fill(errors);
    try {
      await work(new FormData(form));
    } catch (error) {
      if (form.checkVisibility()) fill(errors, failure(error));
      else announce("fault", h("strong", `${name} failed. `), sentence(error.message));
    } finally {
      form.ariaBusy = null;
      if (errors.hasChildNodes()) errors.scrollIntoView({ block: "nearest" });
    }
  };
}

/**
 * Asks before `act(form)` is done. The focus starts on the way out, so that a stray Enter does nothing.
 * Closing takes back nothing that was sent, so its outcome is then announced. `done` is always announced.
 */
export function confirm({ title, content, verb, danger, act, done }) {
  const [errors, sent] = [h("div"), h("div", { role: "status" })];
  const leave = button(act ? "Go back" : "Close", () => dialog.close(), { autofocus: true });
  let waiting = null;
  async function work(form) {
    fill(leave, "Close");
    fill(sent, quiet("Waiting for the answer. Closing this does not take it back."));
    try {
      await act(form);
    } finally {
      fill(leave, "Go back");
      fill(sent);
      waiting?.remove();
    }
    if (done || !dialog.open) announce("ok", done ?? `${verb}: done.`);
    dialog.close();
  }
  function onclose() {
    if (sent.hasChildNodes())
      waiting = announce("warning", h("strong", `${verb} was sent, and goes on. `), "Waiting for the answer…");
    dialog.remove();
  }
  const dialog = h(
    "dialog",
    { "aria-label": title, onclose },
    h(
      "form.stack",
      { onsubmit: submitting(errors, work, verb) },
      h("h2", title),
      content,
      errors,
      sent,
      h("footer.actions", leave, act && h("button", { class: danger ? "danger" : "primary" }, verb)),
    ),
  );
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

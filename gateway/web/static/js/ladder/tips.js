// Tool-tips, with the timing of the vendor's specification. Focus or a tap shows one at once, and keeps it.

import { h } from "../dom.js";

const DELAY = 2000;
const STAYS = { contact: 3000, coil: 3000, block: 5000 };
const MARGIN = 8;

/** Serves every element with `data-tip` inside `area`, until the signal. Where clicks edit, they keep no tip. */
export function showToolTips(area, signal, clicksEdit = () => false) {
  const tip = h(".tip", { id: "tip", role: "tooltip", hidden: true });
  let [timer, shown, kept] = [];
  const symbolOf = (target) => target?.closest?.("[data-tip]");

  function place() {
    if (!shown) return;
    const box = shown.getBoundingClientRect();
    const below = box.bottom + tip.offsetHeight + MARGIN < innerHeight;
    const widest = document.documentElement.clientWidth - tip.offsetWidth - MARGIN;
    tip.style.left = `${Math.max(MARGIN, Math.min(box.left + (box.width - tip.offsetWidth) / 2, widest))}px`;
    tip.style.top = `${below ? box.bottom + 4 : box.top - tip.offsetHeight - 4}px`;
  }

  function show(symbol) {
    clearTimeout(timer);
    shown?.removeAttribute("aria-describedby");
    shown = symbol;
    shown?.setAttribute("aria-describedby", tip.id);
    tip.textContent = symbol?.dataset.tip ?? "";
    tip.hidden = !symbol;
    place();
  }

  function keep(symbol) {
    kept = symbol;
    show(symbol);
  }

  function hover(event) {
    const [from, to] = [event.relatedTarget, event.target].map(symbolOf);
    if (event.pointerType === "touch" || from === to) return;
    show(kept);
    if (!to || to === kept) return;
    timer = setTimeout(() => {
      show(to);
      timer = setTimeout(() => show(kept), STAYS[to.dataset.kind]);
    }, DELAY);
  }

  const on = (target, kind, listener) =>
    target.addEventListener(kind, listener, { signal, capture: kind === "scroll" || kind === "keydown" });
  on(area, "pointerover", hover);
  on(area, "pointerleave", () => show(kept));
  on(area, "focusin", (event) => keep(symbolOf(event.target)));
  on(area, "focusout", () => keep(null));
  on(document, "click", (event) =>
    keep(clicksEdit() && event.pointerType !== "touch" ? null : symbolOf(event.target)),
  );
  on(document, "keydown", (event) => (event.key === "Escape" || clicksEdit()) && keep(null));
  on(document, "scroll", place);
  document.body.append(tip);
  signal.addEventListener("abort", () => {
    clearTimeout(timer);
    tip.remove();
  });
}

// Light or dark: the system's choice until someone makes their own.

import { button } from "./widgets.js";

const root = document.documentElement;
const system = matchMedia("(prefers-color-scheme: dark)");

function apply() {
  root.dataset.theme = localStorage.getItem("theme") ?? (system.matches ? "dark" : "light");
}

system.addEventListener("change", apply);
apply();

export const themeButton = () =>
  button(
    "Light / dark",
    () => {
      localStorage.setItem("theme", root.dataset.theme === "dark" ? "light" : "dark");
      apply();
    },
    { class: "plain" },
  );

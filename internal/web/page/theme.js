// The page follows the system's light or dark, until the button chooses the other.

import { byID } from "./dom.js";
import { recall, remember } from "./storage.js";

const root = document.documentElement;
root.dataset.theme = recall("localStorage", "theme");

byID("theme").onclick = () => {
  const other = matchMedia("(prefers-color-scheme: dark)").matches ? "light" : "dark";
  root.dataset.theme = root.dataset.theme === other ? "" : other;
  remember("localStorage", "theme", root.dataset.theme);
};

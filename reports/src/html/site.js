"use strict";

const ROWS_PER_PAGE = 50;
const WORST_FIRST = ["refuted", "error", "unknown", "unsupported", "bounded", "proved"];

// A browser may deny storage to a page on disk; the choice of theme then lasts for the page alone.
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

function setTheme(theme) {
  if (theme) document.documentElement.style.colorScheme = theme;
}

setTheme(withStorage((storage) => storage.getItem("lockstep-theme")));

document.addEventListener("click", (event) => {
  if (!event.target.matches(".theme")) return;
  const chosen = document.documentElement.style.colorScheme;
  const dark = chosen ? chosen === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  setTheme(dark ? "light" : "dark");
  withStorage((storage) => storage.setItem("lockstep-theme", dark ? "light" : "dark"));
});

document.addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  if (event.key !== "/" || !search || event.target.matches("input, select")) return;
  event.preventDefault();
  search.focus();
});

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function duration(microseconds) {
  return microseconds < 1e6 ? `${(microseconds / 1e3).toFixed(1)} ms` : `${(microseconds / 1e6).toFixed(1)} s`;
}

function tableRow(entry, pagesPerFile) {
  const link = element("a", "name", entry.name);
  link.href = `functions/${Math.floor(entry.number / pagesPerFile)}.html#f${entry.number}`;
  return element(
    "tr",
    "",
    element("td", "", link),
    element("td", "", element("span", `badge ${entry.verdict}`, entry.verdict)),
    element("td", "path", entry.object || entry.source),
    element("td", "", entry.reason),
    element("td", "number", duration(entry.microseconds)),
  );
}

function select(entries, { text, verdict, configuration, order }) {
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  const mentions = (entry) => {
    entry.text ??= `${entry.name} ${entry.source} ${entry.object} ${entry.reason}`.toLowerCase();
    return words.every((word) => entry.text.includes(word));
  };
  const selected = entries.filter(
    (entry) =>
      (verdict === "unproved" ? entry.verdict !== "proved" : !verdict || entry.verdict === verdict) &&
      (!configuration || entry.configuration === configuration) &&
      (words.length === 0 || mentions(entry)),
  );
  if (order === "time") selected.sort((a, b) => b.microseconds - a.microseconds);
  if (order === "") selected.sort((a, b) => a.rank - b.rank);
  return selected;
}

// Called by functions.js. The filters live in the address, so that a link and the back button keep them.
function showFunctions(data) {
  const entries = data.functions.map(([name, file, index, reason, microseconds], number) => {
    const [source, object, configuration] = data.files[file];
    const verdict = data.verdicts[index];
    const rank = WORST_FIRST.indexOf(verdict);
    return { number, name, source, object, configuration, verdict, rank, reason: data.reasons[reason], microseconds };
  });
  const [form, rows, count, previous, next] = ["filters", "rows", "count", "previous", "next"].map((id) =>
    document.getElementById(id),
  );
  let selected = [];
  let first = 0;

  function show(start) {
    first = start;
    const page = selected.slice(first, first + ROWS_PER_PAGE);
    rows.replaceChildren(...page.map((entry) => tableRow(entry, data.pagesPerFile)));
    count.textContent = page.length ? `${first + 1}–${first + page.length} of ${selected.length}` : "Nothing matches";
    previous.disabled = first === 0;
    next.disabled = first + page.length >= selected.length;
  }

  function filter() {
    selected = select(entries, Object.fromEntries(new FormData(form)));
    show(0);
  }

  function followAddress() {
    if (!location.hash.includes("=")) return;
    const wanted = new URLSearchParams(location.hash.slice(1));
    for (const field of form.elements) field.value = wanted.get(field.name) ?? "";
    filter();
    form.closest("section").scrollIntoView();
    form.elements.text.focus({ preventScroll: true });
  }

  form.addEventListener("input", () => {
    filter();
    history.replaceState(null, "", `#${new URLSearchParams(new FormData(form))}`);
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    rows.querySelector("a")?.focus();
  });
  rows.addEventListener("keydown", (event) => {
    const row = event.target.closest("tr");
    const neighbour = { ArrowDown: row.nextElementSibling, ArrowUp: row.previousElementSibling }[event.key];
    if (!neighbour) return;
    event.preventDefault();
    neighbour.querySelector("a").focus();
  });
  previous.addEventListener("click", () => show(first - ROWS_PER_PAGE));
  next.addEventListener("click", () => show(first + ROWS_PER_PAGE));
  addEventListener("hashchange", followAddress);
  filter();
  followAddress();
}

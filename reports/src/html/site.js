"use strict";

const ROWS_PER_PAGE = 50;
const MOST_ROWS_PRINTED = 5000;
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

// A function's page that has moved to another file since its address was copied is looked up by the dashboard.
function followMovedPage() {
  const isMoved = location.hash.startsWith("#function=") && !document.getElementById(location.hash.slice(1));
  if (isMoved && document.querySelector(".pages")) location.replace(`../index.html${location.hash}`);
}

addEventListener("DOMContentLoaded", followMovedPage);
addEventListener("hashchange", followMovedPage);

addEventListener("beforeprint", () => {
  const closed = [...document.querySelectorAll("details:not([open])")];
  for (const details of closed) details.open = true;
  addEventListener("afterprint", () => closed.forEach((details) => (details.open = false)), { once: true });
});

// As `filtered` in the generator.
function fragment(fields) {
  const given = Object.entries(fields).filter(([, value]) => value);
  return `#${given.map(([name, value]) => `${name}=${encodeURIComponent(value).replaceAll("%2F", "/")}`).join("&")}`;
}

function identity({ name, source, object, built }) {
  return fragment({ function: name, source, object, built });
}

// Of the rows with this name, the one whose paths end most like those given, since a checkout may have moved.
function bestFit(entries, wanted) {
  const likeness = (field, entry) => {
    const [ours, theirs] = [entry[field], wanted.get(field) ?? ""].map((path) => path.split("/").reverse());
    const shared = ours.findIndex((part, index) => part !== theirs[index]);
    return shared < 0 ? ours.length + Number(ours.length === theirs.length) : shared;
  };
  const fit = (entry) => ["source", "object", "built"].reduce((sum, field) => sum + likeness(field, entry), 0);
  const namesakes = entries.filter((entry) => entry.verdict && entry.name === wanted.get("function"));
  return namesakes.reduce((best, entry) => (fit(entry) > fit(best) ? entry : best), namesakes[0]);
}

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function duration(microseconds) {
  return microseconds < 1e6 ? `${(microseconds / 1e3).toFixed(1)} ms` : `${(microseconds / 1e6).toFixed(1)} s`;
}

// The reason and the time are known only of the reported run.
function tableRow(entry) {
  const name = element(entry.verdict ? "a" : "span", "name", entry.name);
  if (entry.verdict) name.href = identity(entry);
  const isCurrent = entry.shown === entry.verdict;
  return element(
    "tr",
    "",
    element("td", "", name),
    element("td", "", element("span", `badge ${entry.shown}`, entry.shown)),
    element("td", "path", entry.object || entry.source),
    element("td", "", isCurrent ? entry.reason : `now ${entry.verdict ?? "gone"}`),
    element("td", "number", isCurrent ? duration(entry.microseconds) : ""),
  );
}

function select(entries, runs, { text, verdict, configuration, kind, run, order }) {
  const column = runs.indexOf(run);
  for (const entry of entries) entry.shown = column < 0 ? entry.verdict : entry.trail[column];
  const words = text.toLowerCase().split(/\s+/).filter(Boolean);
  const mentions = (entry) => {
    entry.text ??= `${entry.name} ${entry.source} ${entry.object} ${entry.reason}`.toLowerCase();
    return words.every((word) => entry.text.includes(word));
  };
  const selected = entries.filter(
    (entry) =>
      entry.shown &&
      (verdict === "unproved" ? entry.shown !== "proved" : !verdict || entry.shown === verdict) &&
      (!kind || entry.kind === kind) &&
      (!configuration || entry.configuration === configuration) &&
      (words.length === 0 || mentions(entry)),
  );
  if (order === "time") selected.sort((a, b) => b.microseconds - a.microseconds);
  return order === "" ? WORST_FIRST.flatMap((worst) => selected.filter((entry) => entry.shown === worst)) : selected;
}

// Called by functions.js. The filters live in the address, so that a link and the back button keep them.
function showFunctions(data) {
  const entries = data.functions.map(([name, file, index, why, microseconds, role, past], number) => {
    const [source, object, built, configuration] = data.files[file];
    const [verdict, reason, kind, trail] = [data.verdicts[index], data.reasons[why], data.kinds[role], data.trails[past]];
    return { number, name, source, object, built, configuration, verdict, reason, microseconds, kind, trail };
  });
  const [form, rows, count, previous, next] = ["filters", "rows", "count", "previous", "next"].map((id) =>
    document.getElementById(id),
  );
  let selected = [];
  let first = 0;

  function show(start, most = ROWS_PER_PAGE) {
    first = start;
    const page = selected.slice(first, first + most);
    rows.replaceChildren(...page.map(tableRow));
    count.textContent = page.length ? `${first + 1}–${first + page.length} of ${selected.length}` : "Nothing matches";
    previous.disabled = first === 0;
    next.disabled = first + page.length >= selected.length;
  }

  function filter() {
    selected = select(entries, data.runs, Object.fromEntries(new FormData(form)));
    show(0);
  }

  function followAddress() {
    if (!location.hash.includes("=")) return;
    const wanted = new URLSearchParams(location.hash.slice(1));
    if (wanted.has("function")) {
      const entry = bestFit(entries, wanted);
      if (entry) return location.replace(`functions/${Math.floor(entry.number / data.pagesPerFile)}.html${identity(entry)}`);
      wanted.set("text", wanted.get("function"));
    }
    for (const field of form.elements) field.value = wanted.get(field.name) ?? "";
    filter();
    form.closest("section").scrollIntoView();
    form.elements.text.focus({ preventScroll: true });
  }

  form.addEventListener("input", () => {
    filter();
    history.replaceState(null, "", fragment(Object.fromEntries(new FormData(form))));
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
    neighbour.querySelector("a")?.focus();
  });
  previous.addEventListener("click", () => show(first - ROWS_PER_PAGE));
  next.addEventListener("click", () => show(first + ROWS_PER_PAGE));
  addEventListener("beforeprint", () => {
    const reading = first;
    show(0, MOST_ROWS_PRINTED);
    addEventListener("afterprint", () => show(reading), { once: true });
  });
  addEventListener("hashchange", followAddress);
  filter();
  followAddress();
}

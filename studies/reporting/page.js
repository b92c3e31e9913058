// Sorts and filters a report's large tables, and unfolds the section that a link leads to.
"use strict";

const alphabet = new Intl.Collator("en", { numeric: true });

function makeSortable(table) {
  const body = table.tBodies[0];
  const headings = [...table.tHead.rows[0].cells];
  headings.forEach((heading, column) => {
    const button = document.createElement("button");
    button.append(...heading.childNodes);
    heading.append(button);
    const isNumber = heading.classList.contains("number");
    const text = (row) => row.cells[column].textContent;
    const number = (row) => Number(text(row).replace(/[,<]/g, "").replace("inf", "Infinity"));
    const compare = (a, b) => (isNumber ? number(a) - number(b) : alphabet.compare(text(a), text(b)));
    button.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      headings.forEach((other) => other.removeAttribute("aria-sort"));
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const emptyLast = (a, b) => (text(a) === "") - (text(b) === "");
      body.append(...[...body.rows].sort((a, b) => emptyLast(a, b) || sign * compare(a, b)));
    });
  });
}

function addFilter(table) {
  const rows = [...table.tBodies[0].rows];
  const texts = rows.map((row) => [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase());
  const box = Object.assign(document.createElement("input"), { type: "search", placeholder: "Filter rows" });
  const count = document.createElement("output");
  box.setAttribute("aria-label", "Filter rows");
  box.addEventListener("input", () => {
    const words = box.value.toLowerCase().split(/\s+/).filter(Boolean);
    rows.forEach((row, index) => (row.hidden = !words.every((word) => texts[index].includes(word))));
    count.value = words.length ? `${rows.filter((row) => !row.hidden).length} of ${rows.length}` : "";
  });
  table.parentElement.before(box, count);
}

function unfold(hash) {
  document.getElementById(hash.slice(1))?.setAttribute("open", "");
}

for (const table of document.querySelectorAll(".large table")) {
  makeSortable(table);
  addFilter(table);
}
document.querySelectorAll("nav a").forEach((link) => link.addEventListener("click", () => unfold(link.hash)));
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((each) => (each.open = true)));
unfold(location.hash);

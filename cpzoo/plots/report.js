// Sorting and filtering. A cell's data-key, if it has one, is what it is sorted by.
const body = document.querySelector("#series tbody");
const rows = [...body.rows];
const heads = [...document.querySelectorAll("#series thead th")];
const byText = new Intl.Collator(undefined, { numeric: true }).compare;

heads.forEach((head, column) => {
  head.querySelector("button")?.addEventListener("click", () => {
    const isNumber = "number" in head.dataset;
    const was = head.getAttribute("aria-sort");
    const descending = was ? was === "ascending" : isNumber;
    heads.forEach((other) => other.removeAttribute("aria-sort"));
    head.setAttribute("aria-sort", descending ? "descending" : "ascending");
    const keyed = rows.map((row) => [row.cells[column].dataset.key ?? row.cells[column].textContent, row]);
    // Rows with nothing in that column go last, whichever way the others run.
    keyed.sort(([a], [b]) => (a === "") - (b === "") || (descending ? -1 : 1) * (isNumber ? a - b : byText(a, b)));
    body.replaceChildren(...keyed.map(([, row]) => row));
  });
});

document.querySelector("#filter").addEventListener("input", (event) => {
  const wanted = event.target.value.toLowerCase();
  rows.forEach((row) => (row.hidden = !row.cells[0].textContent.toLowerCase().includes(wanted)));
});

// Paper cannot be clicked or resized: before printing, unfold the lists of work and lay the page out at its width.
"use strict";

function setPrinting(printing) {
  document.documentElement.classList.toggle("printing", printing);
  document.querySelectorAll(":is(#todo, #changes, #charge, #data) details").forEach((more) => { more.open = printing; });
}

addEventListener("beforeprint", () => setPrinting(true));
addEventListener("afterprint", () => setPrinting(false));

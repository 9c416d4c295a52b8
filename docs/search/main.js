// This takes the place of MkDocs's script, which needs a server and gives a title no more weight than a text.

const SUMMARY_LENGTH = 200;

function loadScript(src) {
  return new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src, onload, onerror }));
  });
}

function buildIndex() {
  lunr.tokenizer.separator = /[\s\-./]+/; // so that a part of a setting or a route finds it
  return lunr((builder) => {
    builder.field("page", { boost: 2 });
    builder.field("title", { boost: 5 });
    builder.field("text");
    SECTIONS.forEach((section, id) => builder.add({ ...section, id }));
  });
}

function element(name, ...children) {
  const made = document.createElement(name);
  made.append(...children);
  return made;
}

function result({ page, title, text, location }) {
  const link = Object.assign(element("a", title === page ? page : `${page}: ${title}`), { href: location });
  return element("article", element("h3", link), element("p", text.slice(0, SUMMARY_LENGTH)));
}

async function startSearch(input, results) {
  input.value = new URLSearchParams(window.location.search).get("q") ?? "";
  await Promise.all(["search/lunr.js", "search/sections.js"].map(loadScript));
  const index = buildIndex();

  function show() {
    // Not index.search(), which takes the dashes of a flag and a colon for its own syntax.
    const words = lunr.tokenizer(input.value).map(lunr.trimmer);
    const found = words.length ? index.query((query) => query.term(words)) : [];
    results.replaceChildren(...found.map(({ ref }) => result(SECTIONS[ref])));
    if (!found.length) results.append(element("p", results.dataset.noResultsText));
  }

  input.addEventListener("input", show);
  show();
}

const searchInput = document.getElementById("mkdocs-search-query");
if (searchInput) startSearch(searchInput, document.getElementById("mkdocs-search-results"));

// A browser lets a page that is opened from a folder start no worker, and MkDocs searches in one. This stands in for
// it there, with the same messages, and searches with the Lunr that MkDocs puts beside the pages.
if (location.protocol === "file:") {
  const load = (path) =>
    new Promise((loaded) => {
      const script = document.createElement("script");
      script.src = `${base_url}/search/${path}`;
      script.onload = loaded;
      document.head.append(script);
    });

  window.Worker = class {
    async postMessage({ init, query }) {
      if (init) {
        await this.start();
        return;
      }
      const results = this.index.search(query).map(({ ref }) => {
        const page = searchIndex.docs[ref];
        return { ...page, summary: page.text.slice(0, 200) };
      });
      this.onmessage({ data: { results } });
    }

    async start() {
      // The box on other pages only leads to the page of results.
      if (!document.getElementById("mkdocs-search-results")) return;
      await Promise.all([load("lunr.js"), load("index.js")]);
      this.index = lunr(function () {
        this.field("title", { boost: 5 });
        this.field("text");
        searchIndex.docs.forEach((page, id) => this.add({ ...page, id }));
      });
      this.onmessage({ data: { config: searchIndex.config } });
      this.onmessage({ data: { allowSearch: true } });
    }
  };
}

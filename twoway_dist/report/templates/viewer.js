// The controls of the figure. Each changes the one `view`, and all that is shown follows from that.

class Viewer {
  constructor(tracks) {
    this.tracks = tracks;
    this.places = tracks.places;
    this.layout = null;
    this.view = this.firstView();
  }

  firstView() {
    return { ...this.everything(), sample: null, feature: null, isFitted: !this.tracks.values };
  }

  everything() {
    return this.places.chroms.length > 1 ? { chrom: null } : this.chromosome(0);
  }

  chromosome(chrom) {
    const [from, to] = this.places.extents[chrom];
    return { chrom, from, to };
  }

  // An interval of that size, moved as little as keeps it within its chromosome.
  within(chrom, from, to) {
    const [low, high] = this.places.extents[chrom];
    const size = clamp(Math.round(to - from), 1, high - low);
    const start = clamp(Math.round(from), low, high - size);
    return { chrom, from: start, to: start + size };
  }

  show(change = {}, note = "") {
    const { tracks, places } = this;
    const view = Object.assign(this.view, change);
    if (this.layout !== `${view.sample} ${view.feature}`) tracks.layOut(view);
    this.layout = `${view.sample} ${view.feature}`;
    const notes = tracks.draw(view);
    const place = view.chrom === null ? "" : places.text(view.chrom, view.from, view.to);
    const opened = tracks.opened(view).map((sample) => places.samples[sample]);
    const samples = opened.length < places.samples.length ? ` The values are those of ${opened[0]}.` : "";
    byId("sample").selectedIndex = view.sample === null ? 0 : view.sample + 1;
    byId("chrom").selectedIndex = view.chrom === null ? 0 : view.chrom + 1;
    byId("showing").value = view.isFitted ? "fitted" : "data";
    byId("region").value = places.isGenomic ? place : "";
    byId("region").removeAttribute("aria-invalid");
    byId("place").textContent = place || `All ${whole(places.chroms.length)} ${places.isGenomic ? "chromosomes" : "chains"}`;
    const status = [note, `Showing ${place || "everything"}.${samples}`, ...notes];
    byId("status").textContent = status.filter(Boolean).join(" ");
  }

  // A change by the reader, which the address keeps. Small moves take no entry in the history.
  go(change, note = "", isSmall = false) {
    this.show(change, note);
    const { view, places } = this;
    const parts = {
      region: view.chrom === null ? null : `${places.chroms[view.chrom]}:${view.from}-${view.to}`,
      sample: places.samples[view.sample],
      feature: this.tracks.features.names[view.feature],
      show: view.isFitted ? "fitted" : null,
    };
    const pairs = Object.entries(parts).filter(([, value]) => value);
    const address = `#${pairs.map(([key, value]) => `${key}=${encodeURIComponent(value).replaceAll("%3A", ":")}`).join("&")}`;
    if (address !== (location.hash || "#")) history[isSmall ? "replaceState" : "pushState"](null, "", address);
  }

  followAddress() {
    const parts = new URLSearchParams(location.hash.slice(1));
    const numberIn = (names, name) => (names.includes(name) ? names.indexOf(name) : null);
    const text = parts.get("region")?.replace(/^:/, "");
    const found = text && this.places.parse(text, this.everything().chrom);
    this.show(
      {
        ...this.firstView(),
        sample: numberIn(this.places.samples, parts.get("sample")),
        feature: numberIn(this.tracks.features.names, parts.get("feature")),
        isFitted: parts.get("show") === "fitted" || !this.tracks.values,
        ...(found && !found.fault ? this.viewOf(found) : {}),
      },
      found?.fault,
    );
  }

  viewOf({ chrom, sample, from, to, isPoint }) {
    const [low, high] = this.places.extents[chrom];
    const flank = 50 * this.places.usualWidth(chrom);
    const place = isPoint ? this.within(chrom, from - flank, from + flank) : { chrom, from: Math.max(from ?? low, low), to: Math.min(to ?? high, high) };
    return sample === undefined ? place : { ...place, sample };
  }

  goToGene(gene) {
    const flank = Math.max((gene.end - gene.start) / 2, 25 * this.places.usualWidth(gene.chrom));
    const note = `${gene.name} is at ${this.places.text(gene.chrom, gene.start, gene.end)}.`;
    this.go(this.within(gene.chrom, gene.start - flank, gene.end + flank), note);
  }

  goToFeature(feature, isSmall = false) {
    const [name, cluster] = this.tracks.aboutFeature(feature);
    const more = feature < this.tracks.facts.rows ? "" : " Its row is not among those that are drawn.";
    this.go({ feature }, `${name}. ${cluster}.${more}`, isSmall);
  }

  // The features whose names hold the text. One of exactly that name stands alone.
  featuresLike(text) {
    const { names } = this.tracks.features;
    const key = text.toLowerCase();
    const like = [...names.keys()].filter((n) => names[n].toLowerCase().includes(key));
    const exact = like.find((n) => names[n] === text) ?? like.find((n) => names[n].length === text.length);
    return exact === undefined ? like : [exact];
  }

  find(text) {
    if (!text) return this.go({ ...this.everything(), feature: null });
    const { places, tracks } = this;
    const label = places.labels?.indexOf(text) ?? -1;
    if (label >= 0) {
      const run = places.runs.flat().find(({ first, stop }) => first <= label && label < stop);
      return this.go(this.within(run.chrom, label - run.first - 5, label - run.first + 6));
    }
    const found = places.parse(text, this.view.chrom);
    if (found && !found.fault) return this.go(this.viewOf(found));
    const like = this.featuresLike(text);
    const gene = tracks.genes?.named(text);
    if (gene && tracks.features.names[like[0]] !== text) return this.goToGene(gene);
    if (like.length === 1) return this.goToFeature(like[0]);
    const some = like.slice(0, 4).map((n) => tracks.features.names[n]);
    const kinds = tracks.genes ? "region, gene or feature" : "region or feature";
    const unknown = `No ${kinds} is called ${text}.${tracks.genes || !places.isGenomic ? "" : " For genes, give --genes to twoway report."}`;
    this.show({}, like.length ? `${whole(like.length)} names hold that, such as ${some.join(", ")}.` : (found?.fault ?? unknown));
    byId("region").value = text;
    byId("region").setAttribute("aria-invalid", "true");
  }

  suggest(text) {
    const key = text.toLowerCase();
    const genes = this.tracks.genes?.all.filter((gene) => gene.name.toLowerCase().startsWith(key)) ?? [];
    const names = [...this.featuresLike(text).map((n) => this.tracks.features.names[n]), ...genes.map((gene) => gene.name)];
    byId("names").replaceChildren(...(text.length < 2 ? [] : names.slice(0, 12).map((name) => new Option(name))));
  }

  // Moves the two ends by shares of the view. From the view of all, it goes to the first chromosome.
  move(left, right) {
    const { chrom, from, to } = this.view;
    if (chrom === null) return left > right || right === left ? this.go(this.chromosome(0)) : undefined;
    const size = to - from;
    if (left > right && size <= 3 * this.places.usualWidth(chrom)) return;
    this.go(this.within(chrom, from + left * size, to + right * size), "", true);
  }

  // A drag from one share of the way across to another; or a click, which goes nearer.
  zoomTo(left, right) {
    const { places, view } = this;
    const [chrom, middle] = places.at(view, (left + right) / 2);
    if (left === right) {
      const reach = Math.max((view.to - view.from) / 10, places.usualWidth(chrom));
      return this.go(view.chrom === null ? this.chromosome(chrom) : this.within(chrom, middle - reach, middle + reach));
    }
    const [from, to] = [left, right].map((share) => clamp(places.at(view, share, chrom)[1], ...places.extents[chrom]));
    this.go(this.within(chrom, from, to));
  }
}

const PAPER_PIXELS = 480; // across a printed figure, for which its labels must be spaced
const MOVES = { left: [-0.5, -0.5], right: [0.5, 0.5], in: [1 / 3, -1 / 3], out: [-1, 1] };
const KEYS = { ArrowLeft: "left", ArrowRight: "right", "+": "in", "=": "in", "-": "out", Home: "everything" };

function connectControls(viewer) {
  const { places, tracks } = viewer;
  for (const [id, names] of [["sample", places.samples], ["chrom", places.chroms]]) {
    for (const name of names) byId(id).add(new Option(name));
    byId(id).parentNode.hidden = names.length < 2;
  }
  const chosen = (id) => (byId(id).selectedIndex ? byId(id).selectedIndex - 1 : null);
  byId("sample").onchange = () => viewer.go({ sample: chosen("sample") });
  byId("chrom").onchange = () => viewer.go(chosen("chrom") === null ? viewer.everything() : viewer.chromosome(chosen("chrom")));
  byId("showing").onchange = () => viewer.go({ isFitted: byId("showing").value === "fitted" });
  byId("showing").disabled = !tracks.values;
  byId("everything").onclick = () => viewer.go(viewer.everything());
  for (const [id, ends] of Object.entries(MOVES)) byId(id).onclick = () => viewer.move(...ends);
  byId("go").onclick = () => viewer.find(byId("region").value.trim());
  byId("region").onkeydown = (event) => event.key === "Enter" && byId("go").click();
  byId("region").oninput = () => viewer.suggest(byId("region").value.trim());
  byId("plot").onkeydown = (event) => {
    const step = { ArrowUp: -1, ArrowDown: 1 }[event.key];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (step) viewer.goToFeature(clamp((viewer.view.feature ?? -step) + step, 0, tracks.facts.rows - 1), true);
    else if (event.key === "Escape") viewer.go({ feature: null }, "", true);
    else if (Object.hasOwn(KEYS, event.key)) byId(KEYS[event.key]).click();
    else return;
    event.preventDefault();
  };
  addEventListener("popstate", () => viewer.followAddress());
  addEventListener("resize", () => tracks.draw(viewer.view));
  addEventListener("beforeprint", () => tracks.draw(viewer.view, PAPER_PIXELS));
  addEventListener("afterprint", () => tracks.draw(viewer.view));
  for (const link of document.querySelectorAll('a[href^="#region="]')) {
    link.onclick = () => byId("controls").scrollIntoView();
  }
}

function connectPointer(viewer) {
  const { tracks } = viewer;
  const tip = byId("tip");
  const shareAt = (event, target) => {
    const box = target.getBoundingClientRect();
    return [(event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height].map((x) => clamp(x, 0, 0.999999));
  };
  const tell = (event, lines) => {
    tip.replaceChildren(...lines.map((line) => element("div", { textContent: line })));
    tip.hidden = !lines.length;
    tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
    tip.style.left = `${Math.max(Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20), 0)}px`;
  };
  const aboutMean = ([across, down]) => {
    const { stateOrder, stateTitles, means, rows } = tracks.facts;
    const row = Math.floor(down * rows);
    const v = stateOrder[Math.floor(across * stateOrder.length)];
    const mean = means[tracks.features.clusters[row]]?.[v] ?? NaN;
    return [`State ${stateTitles[v]}`, ...tracks.aboutFeature(row), `Mean ${brief(mean)}`];
  };
  let pressed = null; // the share of the way across at which a drag began
  const dragged = (event) => [pressed, shareAt(event, byId("seams"))[0]].sort((a, b) => a - b);
  const release = () => {
    pressed = null;
    byId("drag").hidden = true;
  };
  byId("plot").onpointerdown = (event) => {
    if (event.button === 0 && event.target.tagName === "CANVAS") [pressed] = shareAt(event, event.target);
  };
  addEventListener("pointermove", (event) => {
    const line = tracks.lines.find(({ canvas }) => canvas === event.target);
    if (line) tell(event, tracks.about(viewer.view, line, ...shareAt(event, line.canvas)));
    else tell(event, event.target.classList?.contains("means") ? aboutMean(shareAt(event, event.target)) : []);
    if (pressed === null) return;
    const [left, right] = dragged(event);
    byId("drag").hidden = false;
    Object.assign(byId("drag").style, { left: `${100 * left}%`, width: `${100 * (right - left)}%` });
  });
  addEventListener("pointerup", (event) => {
    if (pressed === null) return;
    const [left, right] = dragged(event);
    release();
    tip.hidden = true;
    viewer.zoomTo(left, (right - left) * byId("seams").clientWidth > 3 ? right : left);
  });
  addEventListener("pointercancel", release);
}

async function startViewer() {
  const facts = JSON.parse(byId("facts").textContent);
  const arrays = JSON.parse(byId("arrays").textContent);
  const [names, stretches, features, genes, values, ...paths] = await Promise.all([
    unpackedJson(facts.places.names),
    unpacked(facts.places.stretches, Float64Array),
    unpackedJson(facts.features),
    unpackedJson(facts.genes),
    arrays.cells && Values.of(arrays.cells),
    ...arrays.paths.map((path) => Path.of(path, facts.stateColours.length)),
  ]);
  const viewer = new Viewer(new Tracks(facts, new Places(names, stretches), paths, values, features, genes && new Genes(genes)));
  byId("plot").hidden = byId("controls").hidden = false;
  byId("still").hidden = true;
  connectControls(viewer);
  connectPointer(viewer);
  viewer.followAddress();
  document.body.dataset.ready = "yes";
}

if (byId("facts")) startViewer();

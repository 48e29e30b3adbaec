// Draws a view: the axis, any genes, and each sample's states and values. Names reach the page only as text.

const byId = (id) => document.getElementById(id);
const brief = (x) => (Number.isNaN(x) ? "missing" : String(Number(x.toPrecision(3))));

function element(tag, properties = {}, style = {}) {
  const made = Object.assign(document.createElement(tag), properties);
  Object.assign(made.style, style);
  return made;
}

// A CSS colour as the four bytes of a pixel.
function pixelOf(colour) {
  const code = parseInt(colour.slice(1), 16);
  return ((255 << 24) | ((code & 255) << 16) | (code & 0xff00) | (code >> 16)) >>> 0;
}

function paint(canvas, pixels, width) {
  canvas.width = width;
  canvas.height = pixels.length / width;
  canvas.getContext("2d").putImageData(new ImageData(new Uint8ClampedArray(pixels.buffer), width), 0, 0);
}

const GENE_LANES = 5;
const MOST_GENES = 400; // that are drawn

class Tracks {
  constructor(facts, places, paths, values, features, genes) {
    Object.assign(this, { facts, places, paths, values, features, genes });
    this.palette = facts.palette.map(pixelOf);
    this.stateColours = facts.stateColours.map(pixelOf);
    this.reaches = new Map();
    this.lines = [];
  }

  // The samples whose values are shown.
  opened(view) {
    return view.sample === null ? [...Array(this.facts.opened).keys()] : [view.sample];
  }

  addLine(name, height, properties, isSample = false) {
    const line = byId("bar-line").content.firstElementChild.cloneNode(true);
    const label = Object.assign(line.querySelector(".label"), { textContent: name, title: name });
    label.classList.toggle("sample", isSample);
    line.style.setProperty("--height", `${height}px`);
    this.add(line, properties);
    return line;
  }

  add(line, properties) {
    byId("tracks").append(line);
    const canvas = line.querySelector("canvas");
    if (properties) this.lines.push({ canvas, ...properties });
    else canvas.remove();
  }

  // Makes the elements, which stay while only the place changes.
  layOut(view) {
    const { places, paths, facts } = this;
    byId("tracks").replaceChildren();
    this.lines = [];
    const opened = this.opened(view);
    const height = places.samples.length * paths.length > 6 ? 12 : 22;
    places.samples.forEach((name, sample) => {
      const isOpen = opened.includes(sample);
      if (sample >= facts.mostSamples && !isOpen) return;
      if (name && paths[0].name) this.addLine(name, 14, null, true);
      for (const path of paths) {
        const isSample = !path.name && name !== "";
        this.addLine(path.name || name || "State", isOpen && !path.name ? 22 : height, { sample, path }, isSample);
      }
      if (!isOpen) return;
      if (view.feature !== null && view.feature < facts.rows) {
        const line = this.addLine(this.features.names[view.feature], 22, { sample, rows: [view.feature] });
        line.classList.add("found");
      }
      const line = byId("rows-line").content.firstElementChild.cloneNode(true);
      this.add(line, { sample, rows: [...Array(facts.rows).keys()] });
      if (view.feature !== null && view.feature < facts.rows) {
        const top = `${(100 * (view.feature + 0.5)) / facts.rows}%`;
        line.querySelector(".middle").append(element("div", { className: "pointer" }, { top }));
      }
    });
  }

  pathOf(row) {
    const own = this.paths.find((path) => path.name === `C${this.features.clusters[row]}`);
    return own ?? this.paths[0];
  }

  fitted(row, counts) {
    const means = this.facts.means[this.features.clusters[row]];
    return means ? sum(means.map((mean, v) => mean * counts[v + 1])) / sum(counts) : NaN;
  }

  // A value's distance from the centre of the colours, as a share of their whole range.
  away(row, value) {
    const { low, high, centre } = this.facts.scale;
    return (value - low[row]) / (high[row] - low[row]) - centre;
  }

  // Averaging fades values, so the colours reach only as far as nearly all means of so many windows do.
  // They are taken all over the data, and so no move and no choice of a sample changes the scale.
  reach(windows) {
    const { values, facts } = this;
    if (!values || Math.max(windows, values.step) < 2) return 1;
    const width = Math.min(2 ** Math.round(Math.log2(Math.max(windows / values.step, 1))), values.columns);
    if (!this.reaches.has(width)) {
      const across = Math.floor(values.columns / width);
      const count = Math.min(facts.rows * across, 50000);
      const distances = Float32Array.from({ length: count }, (_, n) => {
        const at = Math.floor((n * facts.rows * across) / count);
        const row = Math.floor(at / across);
        return Math.abs(this.away(row, values.mean(row, [(at % across) * width, ((at % across) + 1) * width])));
      });
      const seen = distances.filter((x) => x === x).sort();
      const most = seen[Math.floor((1 - facts.tail) * (seen.length - 1))] ?? 1;
      this.reaches.set(width, clamp(most / (1 - facts.scale.centre), facts.leastReach, 1));
    }
    return this.reaches.get(width);
  }

  // Each state is as tall as its share.
  paintStates({ canvas, path }, under) {
    const levels = 22;
    const order = this.facts.stateOrder;
    const pixels = new Uint32Array(levels * under.length).fill(this.palette.at(-1));
    under.forEach((windows, x) => {
      const counts = windows && path.counts(windows);
      const total = counts && sum(counts);
      for (let y = 0, n = 0, reached = 0; total && y < levels; y++) {
        while (reached <= ((y + 0.5) * total) / levels) reached += counts[order[n++] + 1];
        pixels[y * under.length + x] = this.stateColours[order[n - 1] + 1];
      }
    });
    paint(canvas, pixels, under.length);
  }

  paintValues({ canvas, rows }, under, reach, isFitted) {
    const shades = this.palette.length - 2;
    const pixels = new Uint32Array(rows.length * under.length).fill(this.palette.at(-1));
    under.forEach((windows, x) => {
      if (!windows) return;
      const columns = this.values?.columnsOf(windows);
      const fitted = new Map(); // by cluster
      rows.forEach((row, y) => {
        const cluster = this.features.clusters[row];
        if (isFitted && !fitted.has(cluster)) fitted.set(cluster, this.fitted(row, this.pathOf(row).counts(windows)));
        const value = isFitted ? fitted.get(cluster) : this.values.mean(row, columns);
        const share = clamp(this.facts.scale.centre + this.away(row, value) / reach, 0, 1);
        if (share === share) pixels[y * under.length + x] = this.palette[Math.round(share * shades)];
      });
    });
    paint(canvas, pixels, under.length);
  }

  drawAxis(view, width) {
    const { places } = this;
    for (const axis of document.querySelectorAll("#plot .ticks")) {
      const labels = places.ticks(view, width).map(([share, text]) => element("span", { textContent: text }, { left: `${100 * share}%` }));
      axis.replaceChildren(...labels);
      axis.classList.toggle("marked-ticks", view.chrom !== null);
    }
    const seams = view.chrom === null && places.chroms.length <= 100 ? places.offsets.slice(1, -1) : [];
    const lines = seams.map((x) => element("div", {}, { left: `${(100 * x) / places.offsets.at(-1)}%` }));
    byId("seams").replaceChildren(...lines);
  }

  // Each takes the first lane with room for it and its name. Returns what the reader should know.
  drawGenes(view, width) {
    const lanes = Array(GENE_LANES).fill(-Infinity);
    const within = view.chrom === null ? [] : this.genes.within(view);
    const drawn = [];
    for (const gene of within.length > MOST_GENES ? [] : within) {
      const [left, right] = [gene.start, gene.end].map((x) => clamp((x - view.from) / (view.to - view.from), 0, 1));
      const text = gene.strand === "-" ? `\u2190${gene.name}` : gene.strand === "+" ? `${gene.name}\u2192` : gene.name;
      const room = (6.8 * text.length) / width;
      const textLeft = Math.min(left, 1 - room);
      const lane = lanes.findIndex((end) => end < textLeft - 6 / width);
      if (lane < 0) continue;
      lanes[lane] = Math.max(right, textLeft + room);
      const title = `${gene.name} ${this.places.text(gene.chrom, gene.start, gene.end)}`;
      drawn.push(
        element("div", { title }, { left: `${100 * left}%`, width: `${100 * (right - left)}%`, top: `${20 * lane + 14}px` }),
        element("span", { title, textContent: text }, { left: `${100 * textLeft}%`, top: `${20 * lane}px` }),
      );
    }
    byId("genes").replaceChildren(...drawn);
    byId("genes").style.height = `${20 * lanes.filter(Number.isFinite).length}px`;
    byId("genes").parentNode.hidden = !drawn.length;
    if (view.chrom === null || within.length > MOST_GENES) return "Zoom in to see the genes.";
    return within.length > drawn.length / 2 ? `Zoom in to see ${within.length - drawn.length / 2} more gene(s).` : "";
  }

  // Returns sentences about what is drawn.
  draw(view, most = Infinity) {
    const { places, facts, values } = this;
    const width = clamp(Math.round(this.lines[0].canvas.clientWidth), 100, most);
    const bases = view.chrom === null ? places.offsets.at(-1) : view.to - view.from;
    const windows = (bases / width) * (places.windows / places.samples.length / places.offsets.at(-1));
    const reach = this.reach(windows);
    let under = [];
    let sample = null;
    for (const line of this.lines) {
      if (line.sample !== sample) {
        sample = line.sample;
        under = Array.from({ length: width }, (_, x) => places.under(view, sample, x / width, (x + 1) / width));
      }
      if (line.path) this.paintStates(line, under);
      else this.paintValues(line, under, reach, view.isFitted);
    }
    this.drawAxis(view, width);
    const { low, high, centre } = facts.scale;
    for (const [id, end] of facts.isMixed ? [] : [["low-end", 0], ["high-end", 1]]) {
      byId(id).textContent = brief(low[0] + (high[0] - low[0]) * (centre + reach * (end - centre)));
    }
    const pooled = Math.max(windows, view.isFitted ? 1 : values.step);
    return [
      pooled >= 1.5 ? `A point is the mean of about ${whole(pooled)} windows.` : "",
      this.paths[0].step > Math.max(windows, 1) ? `States are those of every ${whole(this.paths[0].step)} windows.` : "",
      places.isExact ? "" : "The windows are too many and uneven to be placed exactly.",
      this.genes ? this.drawGenes(view, width) : "",
    ];
  }

  aboutFeature(row) {
    const name = this.features.names[row];
    const cluster = this.features.clusters[row];
    const title = this.facts.titles[cluster] ?? name;
    const more = title === name || title.startsWith(`cluster C${cluster}`) ? "" : `: ${title}`;
    return [name, cluster ? `Cluster C${cluster}${more}` : "No data"];
  }

  // The lines of a tooltip. All are of the very windows that the value is the mean of.
  about(view, line, across, down) {
    const { places, values, facts } = this;
    const x = Math.floor(across * line.canvas.width);
    let windows = places.under(view, line.sample, x / line.canvas.width, (x + 1) / line.canvas.width);
    const sample = places.samples[line.sample];
    if (!windows) return [`${sample} No window here`.trim()];
    const row = line.rows?.[Math.floor(down * line.rows.length)];
    const lines = [];
    if (line.rows && values) {
      const columns = values.columnsOf(windows);
      const [first, stop] = columns.map((column) => Math.min(column * values.step, places.windows));
      windows = { run: windows.run, first: Math.max(first, windows.run.first), stop: Math.min(stop, windows.run.stop) };
      const beyond = stop - first - (windows.stop - windows.first);
      const value = brief(values.mean(row, columns));
      lines.push(stop - first > 1 ? `Mean ${value} over ${whole(stop - first)} windows` : `Value ${value}`);
      if (beyond) lines.push(`${whole(beyond)} of them are beyond this chromosome`);
    }
    const counts = (line.path ?? this.pathOf(row)).counts(windows);
    const state = counts.indexOf(Math.max(...counts));
    const share = counts[state] < sum(counts) ? ` (${Math.round((100 * counts[state]) / sum(counts))}% of them)` : "";
    return [
      `${sample} ${places.textOfWindows(windows)}`.trim(),
      state ? `State ${facts.stateTitles[state - 1]}${share}` : "No data",
      ...(line.rows ? [...this.aboutFeature(row), ...lines, `Fitted ${brief(this.fitted(row, counts))}`] : []),
    ];
  }
}

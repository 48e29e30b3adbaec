// Positions, and the windows that lie at them. genome_axis.py and data/region_text.py do the same in Python.

// The last entry of a rising array that is at most x, or the first.
function lastAtMost(array, x) {
  let low = 0;
  let high = array.length;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (array[middle] <= x) low = middle;
    else high = middle;
  }
  return low;
}

const clamp = (x, low, high) => Math.min(Math.max(x, low), high);
const whole = (x) => Math.round(x).toLocaleString("en-US");

// A chromosome's windows, as stretches in which they have one width and follow at one step.
class Stretches {
  constructor(count, steps, step, width) {
    Object.assign(this, { count, step, width });
    this.start = new Float64Array(count.length);
    this.firstEnd = new Float64Array(count.length);
    this.first = new Float64Array(count.length + 1);
    for (let n = 0; n < count.length; n++) {
      this.start[n] = (this.start[n - 1] ?? 0) + steps[n];
      this.firstEnd[n] = Math.max(this.start[n] + width[n], this.firstEnd[n - 1] ?? -Infinity);
      this.first[n + 1] = this.first[n] + count[n];
    }
    this.windows = this.first[count.length];
  }

  below(edges, place, margin) {
    const n = lastAtMost(edges, place);
    return this.first[n] + clamp(Math.ceil((place - edges[n]) / this.step[n] + margin), 0, this.count[n]);
  }

  // The first window that overlaps the interval, and the one after the last.
  overlapping(low, high) {
    return [this.below(this.firstEnd, low, 1e-6), this.below(this.start, high, -1e-6)];
  }

  // As `overlapping`, but a pixel on the edge between two wider windows shows the one at its middle.
  drawn(low, high) {
    const [first, stop] = this.overlapping(low, high);
    if (stop - first !== 2 || high - low >= this.width[0]) return [first, stop];
    const middle = this.overlapping((low + high) / 2, (low + high) / 2 + 1e-3 * this.width[0]);
    return middle[1] > middle[0] ? middle : [first, stop];
  }

  edgesOf(window) {
    const n = lastAtMost(this.first, window);
    const start = this.start[n] + (window - this.first[n]) * this.step[n];
    return [start, start + this.width[n]];
  }
}

const NUMBER = String.raw`(\d[\d,_]*(?:\.\d+)?)\s*([kmg]?)(?:bp?)?`;
const BASES = String.raw`${NUMBER}(?:(?:\s*(?:[-\u2010-\u2015\u2212]|\.\.)\s*|\s+)${NUMBER})?`;
const FORMS = [String.raw`(.+):\s*${BASES}`, String.raw`(\S+)\s+${BASES}(?:\s.*)?`, `()${BASES}`];
const UNITS = { "": 1, k: 1e3, m: 1e6, g: 1e9 };

// In "5.2-5.3M", the unit serves both numbers. A lone position is one base.
function basesOf(low, lowUnit, high, highUnit) {
  const [first, last] = [low, high].map((text) => Number(text?.replace(/[,_]/g, "")));
  const unit = lowUnit || (first <= last ? highUnit : "");
  const start = Math.round(first * UNITS[unit.toLowerCase()]);
  return [start, high ? Math.round(last * UNITS[highUnit.toLowerCase()]) : start + 1];
}

// The samples, their chromosomes, and the one axis on which those lie end to end.
class Places {
  constructor(names, columns) {
    Object.assign(this, names);
    const total = columns.length / 4;
    const tables = [];
    let at = 0;
    for (const size of names.sizes) {
      tables.push(new Stretches(...[0, 1, 2, 3].map((n) => columns.subarray(n * total + at, n * total + at + size))));
      at += size;
    }
    this.runs = names.samples.map(() => []);
    this.windows = 0;
    for (const [sample, chrom, first, table] of names.runs) {
      this.runs[sample][chrom] = { first, stop: first + tables[table].windows, chrom, stretches: tables[table] };
      this.windows += tables[table].windows;
    }
    this.offsets = [0];
    for (const [low, high] of names.extents) this.offsets.push(this.offsets.at(-1) + high - low);
  }

  anyRun(chrom) {
    return this.runs.find((own) => own[chrom])[chrom];
  }

  usualWidth(chrom) {
    return this.anyRun(chrom).stretches.width[0];
  }

  // The chromosome and the position at a share of the way along a view. A view of all has no chromosome.
  at(view, share, chrom = view.chrom) {
    if (view.chrom !== null) return [chrom, view.from + share * (view.to - view.from)];
    const x = share * this.offsets.at(-1);
    chrom ??= Math.min(lastAtMost(this.offsets, x), this.chroms.length - 1);
    return [chrom, this.extents[chrom][0] + x - this.offsets[chrom]];
  }

  // A sample's windows between two shares of the way along a view; null if it has none there.
  under(view, sample, left, right) {
    const [chrom] = this.at(view, (left + right) / 2);
    const run = this.runs[sample][chrom];
    if (!run) return null;
    const [first, stop] = run.stretches.drawn(this.at(view, left, chrom)[1], this.at(view, right, chrom)[1]);
    return stop > first ? { run, first: run.first + first, stop: run.first + stop } : null;
  }

  windowName(run, n) {
    return this.labels ? this.labels[Math.min(run.first + n, run.stop - 1)] : `window ${whole(n)}`;
  }

  text(chrom, from, to, run = this.anyRun(chrom)) {
    if (this.isGenomic) return `${this.chroms[chrom]}:${whole(from)}-${whole(to)}`;
    const ends = new Set([this.windowName(run, Math.floor(from)), this.windowName(run, Math.ceil(to) - 1)]);
    return `${this.chroms[chrom]} ${[...ends].join(" to ")}`.trim();
  }

  textOfWindows({ run, first, stop }) {
    const [from] = run.stretches.edgesOf(first - run.first);
    return this.text(run.chrom, from, run.stretches.edgesOf(stop - 1 - run.first)[1], run);
  }

  // A chromosome, after "sample/" to mean one sample's.
  named(name) {
    const key = (text) => text.toLowerCase().replace(/^chr/, "").replace(/^mt$/, "m");
    const sample = this.samples.findIndex((own) => own && name.startsWith(`${own}/`));
    const rest = sample < 0 ? name : name.slice(this.samples[sample].length + 1);
    const exact = this.chroms.indexOf(rest);
    const chrom = exact < 0 ? this.chroms.findIndex((own) => key(own) === key(rest)) : exact;
    return chrom < 0 ? null : sample < 0 ? { chrom } : { chrom, sample };
  }

  // What text names: a chromosome with any bases; a fault; or null if it does not look like a place.
  parse(text, current) {
    if (this.named(text)) return this.named(text);
    let fault = /^chr[\dxym]+$/i.test(text) ? `There is no chromosome ${text} here.` : null;
    for (const form of FORMS) {
      const match = text.match(new RegExp(`^${form}$`, "i"));
      if (!match) continue;
      const name = match[1].trim();
      const found = name ? this.named(name) : current === null ? null : { chrom: current };
      if (!found) {
        const isNamed = name && !/^[\d,.]+$/.test(name);
        fault ??= isNamed ? `There is no chromosome ${name} here.` : "Name a chromosome too, or choose one first.";
        continue;
      }
      const [from, to] = basesOf(...match.slice(2));
      const [low, high] = this.extents[found.chrom];
      if (to <= from) return { fault: "A region must end after it starts." };
      if (to <= low || from >= high) return { fault: `The data covers only ${this.text(found.chrom, low, high)}.` };
      return { ...found, from, to, isPoint: !match[4] };
    }
    return fault && { fault };
  }

  // Labels with their shares of the way along a view that is so many pixels wide.
  ticks(view, pixels) {
    const marks = [];
    if (view.chrom === null) {
      this.chroms.forEach((name, n) => {
        const middle = (this.offsets[n] + this.offsets[n + 1]) / 2 / this.offsets.at(-1);
        marks.push([middle, this.chroms.length > 8 ? name.replace(/^chr/, "") : name]);
      });
    } else {
      const size = view.to - view.from;
      const rough = Math.max(size / Math.max(pixels / 110, 2.5), 1);
      const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(rough))).find((x) => x >= rough);
      for (let x = Math.ceil(view.from / step) * step; x < view.to; x += step) {
        if (!this.isGenomic) marks.push([(x + 0.5 - view.from) / size, this.labels ? this.windowName(this.anyRun(view.chrom), x) : whole(x)]);
        else marks.push([(x - view.from) / size, step >= 1e5 ? `${x / 1e6} Mb` : whole(x)]);
      }
    }
    let reached = -8;
    return marks.filter(([share, text]) => {
      const half = 3.3 * text.length + 1;
      const fits = share * pixels - half >= reached && share * pixels + half <= pixels + 8;
      if (fits) reached = share * pixels + half;
      return fits;
    });
  }
}

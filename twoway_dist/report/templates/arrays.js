// The paths of states and the values, as interactive.py packs them.

async function inflated(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const unpackedJson = async (text) => JSON.parse(new TextDecoder().decode(await inflated(text)));

async function unpacked(text, Kind) {
  const planes = await inflated(text);
  const size = Kind.BYTES_PER_ELEMENT;
  const count = planes.length / size;
  const bytes = new Uint8Array(planes.length);
  for (let b = 0; b < size; b++) {
    for (let n = 0; n < count; n++) bytes[n * size + b] = planes[b * count + n];
  }
  return new Kind(bytes.buffer);
}

// The states along all the windows: those that all features share, or one cluster's own.
class Path {
  static async of({ name, step, states, lengths }, labels) {
    const path = Object.assign(new Path(), { name, step, labels, states: await unpacked(states, Uint8Array) });
    const sizes = await unpacked(lengths, Uint32Array);
    path.edges = new Float64Array(sizes.length + 1);
    for (let n = 0; n < sizes.length; n++) path.edges[n + 1] = path.edges[n] + sizes[n];
    return path;
  }

  // How many of the windows have each label. Label 0, for no data, gets none.
  counts({ first, stop }) {
    const { edges, states } = this;
    const counts = new Float64Array(this.labels);
    for (let n = lastAtMost(edges, first); n < states.length && edges[n] < stop; n++) {
      counts[states[n]] += Math.min(edges[n + 1], stop) - Math.max(edges[n], first);
    }
    counts[0] = 0;
    return counts;
  }
}

const sum = (numbers) => numbers.reduce((total, x) => total + x, 0);

// Each row's values. A column is the mean of `step` windows, in half precision.
class Values {
  static async of({ values, step, middles, units }) {
    const bits = await unpacked(values, Uint16Array);
    const halves = Float32Array.from({ length: 65536 }, (_, code) => {
      const power = (code >> 10) & 31;
      const rest = (code & 1023) / 1024;
      const size = power ? (1 + rest) * 2 ** (power - 15) : rest * 2 ** -14;
      return power === 31 ? NaN : code >> 15 ? -size : size;
    });
    return Object.assign(new Values(), { bits, halves, step, middles, units, columns: bits.length / middles.length });
  }

  // The columns that stand for some windows.
  columnsOf({ first, stop }) {
    const left = Math.min(Math.floor(first / this.step), this.columns - 1);
    return [left, clamp(Math.round(stop / this.step), left + 1, this.columns)];
  }

  mean(row, [left, right]) {
    const { bits, halves } = this;
    let total = 0;
    let count = 0;
    for (let at = row * this.columns + left, end = at + right - left; at < end; at++) {
      const value = halves[bits[at]];
      if (value === value) {
        total += value;
        count++;
      }
    }
    return this.middles[row] + (this.units[row] * total) / count;
  }
}

// The genes, in the order of the axis.
class Genes {
  constructor(columns) {
    let start = 0;
    this.all = columns.chrom.map((chrom, n) => {
      start += columns.start[n];
      const name = columns.gene_name[n] || columns.gene_id[n];
      return { name, id: columns.gene_id[n], chrom, start, end: start + columns.end[n], strand: columns.strand[n] };
    });
  }

  within({ chrom, from, to }) {
    return this.all.filter((gene) => gene.chrom === chrom && gene.end > from && gene.start < to);
  }

  named(text) {
    const key = text.toLowerCase();
    const spellings = (gene) => [gene.name, gene.id, gene.id.replace(/\.\d+$/, "")];
    return this.all.find((gene) => spellings(gene).some((name) => name.toLowerCase() === key));
  }
}

"use strict";
// Turns the still figure into one that can be explored. Names reach the page only as text.
(async () => {
  const $ = (id) => document.getElementById(id);
  const facts = JSON.parse($("facts").textContent);
  const arrays = JSON.parse($("arrays").textContent);

  async function inflated(text) {
    const bytes = Uint8Array.from(atob(text), (c) => c.charCodeAt(0));
    const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
    return new Uint8Array(await new Response(stream).arrayBuffer());
  }

  async function numbers(text, Kind) {
    const planes = await inflated(text), size = Kind.BYTES_PER_ELEMENT, count = planes.length / size;
    const bytes = new Uint8Array(planes.length);
    for (let b = 0; b < size; b++) for (let n = 0; n < count; n++) bytes[n * size + b] = planes[b * count + n];
    return new Kind(bytes.buffer);
  }

  const library = document.createElement("script");
  library.textContent = new TextDecoder().decode(await inflated($("library").textContent));
  document.head.append(library);

  // The last entry of a rising array that is at most x.
  function below(array, x, low = 0, high = array.length) {
    while (high - low > 1) {
      const middle = (low + high) >> 1;
      if (array[middle] <= x) low = middle; else high = middle;
    }
    return low;
  }

  // ---- The data. Places along the figure are counted in windows.
  const states = await numbers(arrays.path.states, Uint8Array);
  const edges = new Float64Array(states.length + 1);
  (await numbers(arrays.path.lengths, Uint32Array)).forEach((length, n) => (edges[n + 1] = edges[n] + length));
  const halves = Float32Array.from({ length: 65536 }, (_, bits) => {
    const power = (bits >> 10) & 31, rest = (bits & 1023) / 1024;
    return power === 31 ? NaN : (bits >> 15 ? -1 : 1) * (power ? (1 + rest) * 2 ** (power - 15) : rest * 2 ** -14);
  });
  const cells = arrays.cells && (await numbers(arrays.cells.values, Uint16Array));
  const rows = facts.features.length, columns = cells ? cells.length / rows : 0;
  const kinds = facts.stateColours.length;
  const runs = facts.runs.map(([sample, chrom, first, stop]) => ({ sample, chrom, first, stop }));
  const firsts = runs.map((run) => run.first), runAt = (x) => runs[below(firsts, x)];
  const samples = [...new Set(runs.map((run) => run.sample))];
  const chroms = [...new Set(runs.map((run) => run.chrom))];

  function cellMean(row, from, to) {
    const { step, middles, units } = arrays.cells;
    const first = Math.min(Math.floor(from / step), columns - 1), stop = Math.max(Math.round(to / step), first + 1);
    let sum = 0, count = 0;
    for (let c = row * columns + first, end = row * columns + Math.min(stop, columns); c < end; c++) {
      const value = halves[cells[c]];
      if (value === value) { sum += value; count++; }
    }
    return middles[row] + (units[row] * sum) / count;
  }

  function stateShares(from, to) {
    const shares = new Float64Array(kinds);
    for (let n = below(edges, from); n < states.length && edges[n] < to; n++)
      shares[states[n]] += Math.min(edges[n + 1], to) - Math.max(edges[n], from);
    return shares;
  }

  const commonest = (shares) => shares.reduce((best, x, v) => (v && x > (best ? shares[best] : 0) ? v : best), 0);

  function fittedMean(cluster, shares) {
    let sum = 0, weight = 0;
    if (cluster) for (let v = 1; v < kinds; v++) { sum += shares[v] * facts.means[cluster][v - 1]; weight += shares[v]; }
    return sum / weight;
  }

  function baseAt(x) {
    const [at, start, width] = facts.pieces, n = below(at, x);
    return start[n] + (x - at[n]) * width[n];
  }

  function windowAt(run, base) {
    const [at, start, width] = facts.pieces, last = below(at, run.stop - 1);
    const n = below(start, base, below(at, run.first), last + 1);
    return Math.min(Math.max(at[n] + (base - start[n]) / width[n], run.first), n < last ? at[n + 1] : run.stop);
  }

  const whole = (x) => Math.round(x).toLocaleString("en-US");
  const brief = (x) => (Number.isNaN(x) ? "missing" : String(Number(x.toPrecision(3))));
  const nameAt = (j) => (facts.labels ? facts.labels[j] : `window ${whole(j)}`);

  function placeOf(from, to) {
    const first = Math.floor(from), last = Math.max(Math.ceil(to) - 1, first), a = runAt(first), b = runAt(last);
    if (a !== b) return a.sample === b.sample ? `${a.chrom} to ${b.chrom}` : `${a.sample} to ${b.sample}`;
    if (facts.pieces) return `${a.chrom}:${whole(baseAt(first))}-${whole(baseAt(last + 0.999999999))}`;
    return first === last ? nameAt(first) : `${nameAt(first)} to ${nameAt(last)}`;
  }

  // ---- The plot.
  const height = Number($("plot").dataset.height), STRIP = 26, BAR = 22;
  const range = new Bokeh.Range1d({ start: 0, end: facts.windows, bounds: [0, facts.windows], min_interval: 1 });
  const zoom = new Bokeh.BoxZoomTool({ dimensions: "width" });
  const plot = Bokeh.Plotting.figure({
    x_range: range, y_range: [0, height + STRIP], frame_height: height + STRIP, sizing_mode: "stretch_width",
    min_border: 0, toolbar_location: null, tools: [zoom], outline_line_color: null,
  });
  plot.toolbar.active_drag = zoom;
  plot.yaxis.visible = plot.xgrid.visible = plot.ygrid.visible = false;
  const source = new Bokeh.ColumnDataSource({ data: { image: [], x: [], y: [], dw: [], dh: [] } });
  const fields = Object.fromEntries(Object.keys(source.data).map((field) => [field, { field }]));
  plot.image_rgba({ ...fields, source });
  const seams = new Bokeh.ColumnDataSource({ data: { x: [] } });
  plot.vspan({ field: "x" }, { source: seams, line_color: "#333", line_alpha: 0.5 });
  const axis = plot.below[0];
  axis.ticker = new Bokeh.FixedTicker({ ticks: [] });

  const packed = (colour) => {
    const code = parseInt(colour.slice(1), 16);
    return ((255 << 24) | ((code & 255) << 16) | (code & 0xff00) | (code >> 16)) >>> 0;
  };
  const palette = facts.palette.map(packed), stateColours = facts.stateColours.map(packed);
  const image = (pixels, shape) => Bokeh.require("core/util/ndarray").ndarray(pixels, { dtype: "uint32", shape });
  let view = null;

  function ticks(from, to, width) {
    const a = runAt(from), b = runAt(to - 1e-6), room = (size, text) => (size * width) / (to - from) > 8 * text.length;
    if (a !== b) {
      const bySample = a.sample !== b.sample, parts = new Map();
      for (const run of runs.filter((run) => run.stop > from && run.first < to)) {
        const name = bySample ? run.sample : run.chrom;
        parts.set(name, [parts.get(name)?.[0] ?? Math.max(run.first, from), Math.min(run.stop, to)]);
      }
      seams.data = { x: parts.size > 100 ? [] : [...parts.values()].slice(1).map(([left]) => left) };
      return [...parts]
        .map(([name, [left, right]]) => [(left + right) / 2, parts.size > 8 ? name.replace(/^chr/, "") : name, right - left])
        .filter(([, name, size]) => room(size, name));
    }
    seams.data = { x: [] };
    const [low, high] = facts.pieces ? [baseAt(from), baseAt(to - 1e-6)] : [from, to - 1];
    const marks = new Bokeh.BasicTicker({ min_interval: 1 }).get_ticks_no_defaults(low, high, NaN, 5).major;
    return marks
      .map((x) => (facts.pieces ? [windowAt(a, x), whole(x)] : [x + 0.5, facts.labels ? facts.labels[x] : whole(x)]))
      .filter(([x, text]) => text !== undefined && room(2 * Math.min(x - from, to - x), text));
  }

  function draw() {
    const from = Math.floor(range.start), to = Math.ceil(range.end), pixels = $("plot").clientWidth || 800;
    const width = Math.min(to - from, pixels), step = (to - from) / width;
    const isFitted = $("showing").value === "fitted", { low, high, centre } = facts.scale;
    const away = new Float32Array(rows * width), path = new Uint32Array(BAR * width);
    for (let p = 0; p < width; p++) {
      const left = from + p * step, shares = stateShares(left, left + step), fitted = {};
      const total = shares.reduce((sum, x, v) => sum + (v ? x : 0), 0);
      for (let y = 0, n = 0, sum = 0; y < BAR; y++) { // each state is as tall as its share
        while (total && sum <= ((y + 0.5) * total) / BAR) sum += shares[facts.stateOrder[n++] + 1];
        path[(BAR - 1 - y) * width + p] = stateColours[total ? facts.stateOrder[n - 1] + 1 : 0];
      }
      for (let row = 0; row < rows; row++) {
        const u = facts.clusters[row];
        const value = isFitted ? (fitted[u] ??= fittedMean(u, shares)) : cellMean(row, left, left + step);
        away[(rows - 1 - row) * width + p] = (value - low[row]) / (high[row] - low[row]) - centre;
      }
    }
    const pooled = Math.max(step, isFitted ? 1 : arrays.cells.step);
    const some = away.filter((x, n) => x === x && (away.length < 1e5 || n % 7 === 0)).map(Math.abs).sort();
    const most = pooled > 1 && some.length ? some[Math.floor((1 - facts.tail) * (some.length - 1))] / (1 - centre) : 1;
    const reach = Math.min(Math.max(most, facts.leastReach), 1), shades = palette.length - 1;
    const shade = (x) => (x === x ? Math.round(Math.min(Math.max(centre + x / reach, 0), 1) * (shades - 1)) : shades);
    source.data = {
      image: [image(Uint32Array.from(away, (x) => palette[shade(x)]), [rows, width]), image(path, [BAR, width])],
      x: [from, from], y: [0, height + 4], dw: [to - from, to - from], dh: [height, BAR],
    };
    const marks = ticks(range.start, range.end, pixels);
    axis.ticker.ticks = marks.map(([x]) => x);
    axis.major_label_overrides = new Map(marks.map(([x, text]) => [x, new Bokeh.PlainText({ text })]));
    if (!facts.isMixed)
      ["low-end", "high-end"].forEach((id, end) => {
        $(id).textContent = brief(low[0] + (high[0] - low[0]) * (centre + reach * (end - centre)));
      });
    view = { from, step, width };
    const a = runAt(from), b = runAt(to - 1);
    $("sample").selectedIndex = a.sample === b.sample && samples.length > 1 ? 1 + samples.indexOf(a.sample) : 0;
    $("chrom").selectedIndex = a === b && chroms.length > 1 ? 1 + chroms.indexOf(a.chrom) : 0;
    $("region").value = a === b && facts.pieces ? placeOf(from, to) : "";
    const notes = [`Showing ${placeOf(from, to)}${a.sample === b.sample && a.sample ? ` of ${a.sample}` : ""}.`];
    if (pooled > 1.5) notes.push(`A point is the mean of about ${whole(pooled)} windows.`);
    if (arrays.path.step > step) notes.push(`States are those of every ${whole(arrays.path.step)} windows.`);
    $("status").textContent = notes.join(" ");
  }

  let waiting = 0;
  const soon = () => { cancelAnimationFrame(waiting); waiting = requestAnimationFrame(draw); };
  function show(from, to) {
    const size = Math.min(Math.max(to - from, 1), facts.windows), start = Math.min(Math.max(from, 0), facts.windows - size);
    range.setv({ start, end: start + size });
    draw();
  }

  // ---- The controls.
  for (const [id, names] of [["sample", samples], ["chrom", chroms]]) {
    for (const name of names) $(id).add(new Option(name));
    $(id).parentNode.hidden = names.length < 2;
  }
  $("region").parentNode.hidden = !facts.pieces;
  if (!cells) { $("showing").value = "fitted"; $("showing").disabled = true; }
  const sample = () => samples[Math.max($("sample").selectedIndex - 1, 0)];

  function go(chrom, bases) {
    const key = (name) => name.toLowerCase().replace(/^chr/, ""), own = runs.filter((run) => run.sample === sample());
    if (chrom === undefined) return show(own[0].first, own.at(-1).stop);
    const run = own.find((run) => run.chrom === chrom) ?? own.find((run) => key(run.chrom) === key(chrom));
    const [from, to] = !run ? [0, 0] : bases ? bases.map((base) => windowAt(run, base)) : [run.first, run.stop];
    if (to > from) show(Math.floor(from + 1e-6), Math.ceil(to - 1e-6));
    else $("status").textContent = run ? "That region has no window." : `There is no chromosome ${chrom} here.`;
  }

  function goToRegion() {
    const text = $("region").value.trim(), found = text.match(/^(.+):([\d,]+)\s*-\s*([\d,]+)$/);
    go(found ? found[1] : text || undefined, found?.slice(2).map((x) => Number(x.replaceAll(",", ""))));
  }

  const chosen = () => chroms[$("chrom").selectedIndex - 1];
  $("sample").onchange = () => {
    if (!$("sample").selectedIndex) show(0, facts.windows);
    else if ($("region").value) goToRegion();
    else go(chosen());
  };
  $("chrom").onchange = () => go(chosen());
  $("region").onchange = goToRegion;
  if (!facts.hasOnePath) $("showing").disabled = true; // the fitted means follow the pooled path
  $("showing").onchange = draw;
  $("everything").onclick = () => show(0, facts.windows);
  for (const [id, left, right] of [["in", 1 / 3, -1 / 3], ["out", -1, 1], ["left", -0.5, -0.5], ["right", 0.5, 0.5]])
    $(id).onclick = () => {
      const size = range.end - range.start;
      show(Math.round(range.start + left * size), Math.round(range.end + right * size));
    };

  function tell(event, lines) {
    const tip = $("tip");
    tip.replaceChildren(...lines.map((line) => Object.assign(document.createElement("div"), { textContent: line })));
    tip.hidden = false;
    tip.style.top = `${Math.min(event.clientY + 16, innerHeight - tip.offsetHeight - 4)}px`;
    tip.style.left = `${Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20)}px`;
  }

  const across = (event, element) => {
    const box = element.getBoundingClientRect();
    return [Math.min(Math.max((event.clientX - box.left) / box.width, 0), 0.999999), event.clientY - box.top];
  };
  const rowAt = (down) => Math.min(Math.floor((down * rows) / height), rows - 1);
  function about(row) {
    const u = facts.clusters[row], title = facts.titles[u], name = facts.features[row];
    return [name, u ? `Cluster ${u}${title === name ? "" : title.startsWith(`cluster ${u}`) ? title.slice(`cluster ${u}`.length) : `: ${title}`}` : "No data"];
  }

  $("plot").onmousemove = (event) => {
    const [share, down] = across(event, $("plot")), x = range.start + share * (range.end - range.start);
    const left = view.from + Math.floor((x - view.from) / view.step) * view.step, right = left + view.step;
    const shares = stateShares(left, right), state = commonest(shares), row = rowAt(down - STRIP);
    const lines = [`${runAt(x).sample} ${placeOf(left, right)}`.trim()];
    lines.push(state ? `State ${facts.stateTitles[state - 1]}` : "No data");
    if (row >= 0) {
      lines.push(...about(row), ...(cells ? [`Data ${brief(cellMean(row, left, right))}`] : []));
      if (facts.hasOnePath) lines.push(`Fitted ${brief(fittedMean(facts.clusters[row], shares))}`);
    }
    tell(event, lines);
  };
  $("means").onmousemove = (event) => {
    const [share, down] = across(event, $("means")), row = rowAt(down), u = facts.clusters[row];
    const v = facts.stateOrder[Math.floor(share * (kinds - 1))];
    tell(event, [`State ${facts.stateTitles[v]}`, ...about(row), `Mean ${brief(u ? facts.means[u][v] : NaN)}`]);
  };
  $("plot").onmouseleave = $("means").onmouseleave = () => ($("tip").hidden = true);

  // A click goes down a level: to a sample, to a chromosome, and then nearer.
  let pressed = 0;
  $("plot").addEventListener("pointerdown", (event) => (pressed = event.clientX), true);
  $("plot").addEventListener("click", (event) => {
    if (Math.abs(event.clientX - pressed) > 3) return;
    const size = range.end - range.start, x = range.start + across(event, $("plot"))[0] * size;
    const run = runAt(x), a = runAt(range.start), b = runAt(range.end - 1e-6);
    const own = runs.filter((other) => (a.sample === b.sample ? other === run : other.sample === run.sample));
    if (a !== b) show(own[0].first, own.at(-1).stop);
    else show(Math.max(Math.round(x - size / 10), run.first), Math.min(Math.round(x + size / 10), run.stop));
  }, true);

  $("plot").hidden = $("controls").hidden = false;
  $("still").hidden = true;
  draw();
  await Bokeh.Plotting.show(plot, $("plot"));
  range.properties.start.change.connect(soon);
  range.properties.end.change.connect(soon);
  addEventListener("resize", soon);
  draw();
  document.body.dataset.ready = "yes";
})();

// Buttons that copy text, and that save any figure as it is laid out: as SVG with live text, or as PNG.

const PNG_SCALE = 3;

// Each line of a text node with its box. A line that its element cuts short ends in an ellipsis.
function textLines(node, isUpright) {
  const range = document.createRange();
  const lines = [];
  for (const word of node.data.matchAll(/\S+/g)) {
    range.setStart(node, word.index);
    range.setEnd(node, word.index + word[0].length);
    const { left, top, right, bottom } = range.getBoundingClientRect();
    const last = lines.at(-1);
    if (last && isUpright && Math.abs(last.top - top) < 2) Object.assign(last, { right, text: `${last.text} ${word[0]}` });
    else if (last && !isUpright) Object.assign(last, { top, text: `${last.text} ${word[0]}` });
    else if (right > left) lines.push({ left, top, right, bottom, text: word[0] });
  }
  const limit = node.parentNode.getBoundingClientRect().right;
  for (const line of getComputedStyle(node.parentNode).overflowX === "hidden" ? lines : []) {
    if (line.right <= limit + 1) continue;
    const kept = Math.floor((line.text.length * (limit - line.left)) / (line.right - line.left)) - 1;
    Object.assign(line, { right: limit, text: kept > 0 ? `${line.text.slice(0, kept)}\u2026` : "" });
  }
  return lines;
}

// The figure's fills, pictures and texts, at the places where the browser has put them.
function asSvg(figure) {
  const svg = byId("blank").content.firstElementChild.cloneNode();
  const boxes = [];
  const add = (tag, attributes, box) => {
    const made = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    boxes.push(box);
    return made;
  };
  const addText = (node, style) => {
    const isUpright = !style.writingMode.startsWith("vertical");
    const descent = 0.22 * parseFloat(style.fontSize);
    const font = { fill: style.color, "font-size": style.fontSize, "font-weight": style.fontWeight, "font-style": style.fontStyle };
    for (const line of textLines(node, isUpright)) {
      const place = isUpright ? { x: line.left, y: line.bottom - descent } : { transform: `translate(${line.right - descent} ${line.bottom}) rotate(-90)` };
      add("text", { ...font, ...place }, line).textContent = line.text;
    }
  };
  const walk = (node) => {
    const box = node.getBoundingClientRect();
    const style = getComputedStyle(node);
    if (style.display === "none" || node.classList.contains("buttons")) return;
    const place = { x: box.left, y: box.top, width: box.width, height: box.height };
    if (style.backgroundColor !== "rgba(0, 0, 0, 0)") {
      add("rect", { ...place, fill: style.backgroundColor, stroke: node.matches(".key, .marked") ? "#777" : "none" }, box);
    }
    if (node.matches("svg")) {
      const copy = add("svg", { ...place, viewBox: node.getAttribute("viewBox"), "font-size": style.fontSize }, box);
      copy.append(...node.cloneNode(true).childNodes);
    } else if (node.matches("img, canvas")) {
      add("image", { ...place, preserveAspectRatio: "none", href: sharpPicture(node, box) }, box);
    } else {
      for (const child of node.childNodes) {
        if (child.nodeType === Node.TEXT_NODE) addText(child, style);
        else if (child.nodeType === Node.ELEMENT_NODE) walk(child);
      }
    }
  };
  walk(figure);
  const edge = (side, pick) => boxes.reduce((best, box) => pick(best, box[side]), boxes[0][side]);
  const [x, y] = [edge("left", Math.min) - 6, edge("top", Math.min) - 6];
  const [width, height] = [edge("right", Math.max) + 6 - x, edge("bottom", Math.max) + 6 - y].map(Math.ceil);
  svg.prepend(add("rect", { x, y, width, height, fill: "#fff" }));
  for (const [name, value] of Object.entries({ width, height, viewBox: `${x} ${y} ${width} ${height}` })) {
    svg.setAttribute(name, value);
  }
  return svg;
}

// Enlarged here, since other programs would blur its few pixels.
function sharpPicture(picture, box) {
  const canvas = element("canvas", { width: Math.ceil(2 * box.width) || 1, height: Math.ceil(2 * box.height) || 1 });
  const context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  context.drawImage(picture, 0, 0, canvas.width, canvas.height);
  return canvas.toDataURL();
}

async function save(figure, kind) {
  const text = new XMLSerializer().serializeToString(asSvg(figure));
  let blob = new Blob([text], { type: "image/svg+xml" });
  if (kind === "png") {
    const image = element("img", { src: `data:image/svg+xml,${encodeURIComponent(text)}` });
    await image.decode();
    const scale = Math.min(PNG_SCALE, 16000 / Math.max(image.width, image.height));
    const canvas = element("canvas", { width: scale * image.width, height: scale * image.height });
    canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
    blob = await new Promise((done) => canvas.toBlob(done));
  }
  element("a", { href: URL.createObjectURL(blob), download: `${figure.dataset.name}.${kind}` }).click();
}

async function copy(source, button) {
  getSelection().selectAllChildren(source);
  try {
    await navigator.clipboard.writeText(source.textContent.trim());
  } catch {
    document.execCommand("copy"); // a page that is served without TLS has no clipboard
  }
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 1500);
}

for (const figure of document.querySelectorAll("figure[data-name]")) {
  const buttons = figure.appendChild(element("div", { className: "buttons" }));
  for (const kind of ["svg", "png"]) {
    buttons.append(element("button", { textContent: `Save ${kind.toUpperCase()}`, onclick: () => save(figure, kind) }));
  }
}
for (const source of document.querySelectorAll(".copies")) {
  const button = element("button", { textContent: "Copy", onclick: () => copy(source, button) });
  source.after(element("div", { className: "buttons" }));
  source.nextSibling.append(button);
}
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((part) => (part.open = true)));

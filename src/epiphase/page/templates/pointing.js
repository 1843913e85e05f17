// Shows the values of the cell under the pointer. Text goes in by textContent, never as markup.
"use strict";
(() => {
  const parsed = new Map();
  const once = (key, text) => {
    if (!parsed.has(key)) parsed.set(key, JSON.parse(text()));
    return parsed.get(key);
  };
  const data = (id) => once(id, () => document.getElementById(id).textContent);
  const [readout, marker] = ["readout", "marker"].map((id) =>
    document.body.appendChild(Object.assign(document.createElement("div"), { id, hidden: true })));
  readout.setAttribute("role", "tooltip");

  // The strip that holds a position. The edges rise along x, and fall along y.
  const stripAt = (edges, position) =>
    edges.findIndex((edge, k) => k + 1 < edges.length && edge !== edges[k + 1]
      && (position - edge) * (position - edges[k + 1]) <= 0);

  const number = (x) => String(x).replace(/^-/, "−");

  const rounded = (share) => Number(share.toFixed(3));

  function placeOf(sheet, i, j) {
    if (sheet.is_table) {
      return `Row ${sheet.values[sheet.x][i]}` + (sheet.labels ? `: ${sheet.labels[i]}` : "");
    }
    const pairs = [[sheet.x, sheet.values[sheet.x][i]]];
    if (sheet.y) pairs.push([sheet.y, sheet.values[sheet.y][j]]);
    pairs.push(...Object.entries(sheet.fixed));
    return pairs.map(([name, x]) => `${sheet.axis_titles[name]} = ${number(x)}`).join(", ");
  }

  function describe(sheet, i, j) {
    const words = data("words"), cell = j * sheet.values[sheet.x].length + i;
    const value = (name) => {
      const column = sheet.columns[name];
      return !column ? null : column.kinds ? column.kinds[column.index[cell]] : column[cell];
    };
    const reason = value("outcome_reason");
    const lines = [placeOf(sheet, i, j), `${value("outcome")}: ${words.reasons[reason] ?? reason}`];
    for (const [name, title] of Object.entries(words.quantities)) {
      if (value(name) === null || (name === "r0" && "R0" in sheet.axis_titles)) continue;
      const [error, low, high] = ["se", "low", "high"].map((end) => value(`${name}_${end}`));
      const spread = error !== null ? ` ± ${error.toPrecision?.(2) ?? error}` : low !== null ? ` [${rounded(low)}, ${rounded(high)}]` : "";
      const when = name === "p_extinct" ? ` by t = ${sheet.horizon}` : "";
      lines.push(`${title}${when}: ${number(value(name))}${spread}`);
    }
    if (value("growth_rate_theory") === null) {
      for (const [end, side] of [["lower", "≥"], ["upper", "≤"]]) {
        const bound = value(`growth_rate_${end}`);
        if (bound !== null) lines.push(`Derived bound: λ ${side} ${number(bound)}`);
      }
    }
    for (const [title, states] of sheet.claims) {
      if (states[cell]) lines.push(`${title}: ${states[cell] > 1 ? "contradicted" : "its condition holds"}`);
    }
    const block = Object.values(sheet.strides).reduce((a, b) => a * b);
    if (block > 1) lines.push(`This is the middle one of up to ${block} cells here. All are in cells.parquet.`);
    return lines.join("\n");
  }

  function cellAt(image, event) {
    const frame = image.getBoundingClientRect();
    const x = (event.clientX - frame.left) / frame.width, y = (event.clientY - frame.top) / frame.height;
    for (const panel of once(image, () => image.dataset.panels)) {
      const yEdges = panel.y_edges ?? [panel.box[3], panel.box[1]];
      const i = stripAt(panel.x_edges, x), j = stripAt(yEdges, y);
      if (i < 0 || j < 0) continue;
      const [left, right] = panel.x_edges.slice(i, i + 2).map((edge) => frame.left + edge * frame.width);
      const [bottom, top] = yEdges.slice(j, j + 2).map((edge) => frame.top + edge * frame.height);
      const box = { left, top, width: right - left, height: bottom - top };
      return { box, text: describe(data(`sheet-${panel.sheet}`), i, j) };
    }
    return null;
  }

  function show(event) {
    const cell = event.target.dataset?.panels ? cellAt(event.target, event) : null;
    readout.hidden = marker.hidden = !cell;
    if (!cell) return;
    readout.textContent = cell.text;
    for (const [side, pixels] of Object.entries(cell.box)) marker.style[side] = `${pixels}px`;
    // Beside the pointer, on the side that has room.
    const beside = (at, size, room) => Math.max(0, at + 16 + size > room ? at - 16 - size : at + 16);
    readout.style.left = "0";
    readout.style.left = `${beside(event.clientX, readout.offsetWidth, innerWidth)}px`;
    readout.style.top = `${beside(event.clientY, readout.offsetHeight, innerHeight)}px`;
  }

  for (const kind of ["mousemove", "pointerdown"]) addEventListener(kind, show);
  addEventListener("scroll", () => { readout.hidden = marker.hidden = true; });
  for (const image of document.querySelectorAll("img[data-panels]")) {
    const hint = Object.assign(document.createElement("i"), { className: "hint" });
    hint.textContent = " Point at a cell for its values.";
    image.nextElementSibling.append(hint);
  }
})();

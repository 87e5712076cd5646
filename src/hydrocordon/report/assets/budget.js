// What a budget design is judged by: the districts that its valves make, and each source's risk.

// By node, the number of its district: all that is joined without passing a valve.
function findDistricts(data, linksAt, valves) {
  const of = new Int32Array(linksAt.length).fill(-1), sizes = [], isValve = new Set(valves);
  for (let first = 0; first < of.length; first++) {
    if (of[first] >= 0) continue;
    const nodes = [first];
    of[first] = sizes.length;
    for (const node of nodes) for (const link of linksAt[node]) {
      const other = data.start[link] + data.end[link] - node;
      if (of[other] < 0 && !isValve.has(link)) { of[other] = sizes.length; nodes.push(other); }
    }
    sizes.push(nodes.length);
  }
  const beside = sizes.map(() => new Set());
  data.start.forEach((start, link) => {
    const a = of[start], b = of[data.end[link]];
    if (a !== b) { beside[a].add(b); beside[b].add(a); }
  });
  return { of, sizes, colours: colourApart(beside, sizes) };
}

// Those with most neighbours choose first. Each takes the free colour that covers least, which spreads the colours.
function colourApart(beside, sizes) {
  const colours = [], covered = DISTRICT_COLOURS.map(() => 0);
  for (const district of [...sizes.keys()].sort((a, b) => beside[b].size - beside[a].size)) {
    const clashes = covered.map(() => 0);
    for (const other of beside[district]) if (other in colours) clashes[colours[other]]++;
    const [best] = [...covered.keys()].sort((a, b) => clashes[a] - clashes[b] || covered[a] - covered[b]);
    colours[district] = best;
    covered[best] += sizes[district];
  }
  return colours;
}

const riskText = risk => (risk === null ? "not saved" : risk.toLocaleString("en", { maximumSignificantDigits: 3 }) + (design.unit ?? "%"));
// A measure of harm has no natural end, so its scale ends at the worst source.
const riskTop = () => (design.unit === null ? 100 : design.risks.flat().reduce((a, b) => Math.max(a, b), 0) || 1);

// `risks` holds, by source, the risk before and after; `when` picks one.
function riskMarks(risks, when) {
  const top = riskTop(), unsaved = [], bands = RISK_SCALE.map(({ symbol }) => [symbol, []]);
  for (const [node, { [when]: risk }] of risks) {
    (risk === null ? unsaved : bands[RISK_SCALE.findIndex(band => risk < band.below * (top / 100))][1]).push(node);
  }
  return [["unsaved", unsaved], ...bands];  // the highest are drawn on top
}

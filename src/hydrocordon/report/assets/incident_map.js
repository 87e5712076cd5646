// What the map shows of an incident: what to do, the suspects, or the plume at a time.

const PLUME_BANDS = [
  { name: "plume0", label: "Possibly reached (over 1%)" },
  { name: "plume1", label: "Likely (over 50%)" },
  { name: "plume2", label: "Very likely (over 90%)" },
];

class IncidentMap {
  constructor(map, incident) {
    Object.assign(this, { map, incident });
    this.chances = new Map(incident.suspects.map((node, at) => [node, incident.probabilities[at]]));
    this.plume = new Map(incident.plume.map(([node, ...times]) => [node, times]));
  }

  // Draw one view, and return its legend. `step` is a position in the incident's times.
  show(view, step) {
    const { map, incident } = this;
    const nodes = (symbol, which) => ({ symbol, places: which.map(node => map.atNode(node)) });
    const scene = { areas: [], marks: [], lines: [], labels: [] };
    const legend = [];
    scene.overlay = [nodes("sensor", incident.negative), nodes("positive", incident.positive)];
    if (view === "plume") this.addPlume(scene, legend, incident.times[step]);
    else if (view === "suspects") this.addSuspects(scene, legend);
    else this.addActions(scene, legend);
    if (view !== "plume" && incident.samples.length) {
      scene.overlay.push(nodes("sample", incident.samples));
      scene.labels.unshift(...incident.samples.map(node => this.label(node, GREEN)));
      legend.push(["sample", "Sample here"]);
    }
    scene.labels.push(...incident.positive.slice(0, 40).map(node => this.label(node, RED)));
    legend.push(["positive", "Read positive"]);
    if (incident.negative.length) legend.push(["sensor", "Read negative"]);
    map.show(scene);
    return legend.map(([name, label]) => legendEntry(name, label));
  }

  addActions(scene, legend) {
    const { map, incident } = this;
    const warned = new Set(incident.warn);
    const until = incident.warnBy;
    const area = new Set([...this.plume].filter(([, times]) => times[0] <= until).map(([node]) => node));
    scene.areas.push({ name: "cordon", nodes: area });
    const dry = [...incident.inside, ...incident.cutOff].filter(node => !warned.has(node));
    scene.marks.push({ symbol: "cutOff", places: dry.map(node => map.atNode(node)) });
    scene.marks.push({ symbol: "warn", places: incident.warn.map(node => map.atNode(node)), room: 40 });
    scene.overlay.push({ symbol: "shut", places: incident.valves.map(link => map.atLink(link)) });
    for (const link of incident.valves.slice(0, 80)) {
      scene.labels.push({ place: map.atLink(link), text: map.linkLabel(link), colour: INK });
    }
    legend.push(["cordon", "Warning area"], ["warn", "Consumer to warn"], ["shut", "Shut"]);
    if (dry.length) legend.push(["cutOff", "Others who lose their water"]);
  }

  addSuspects(scene, legend) {
    const bands = RISK_SCALE.map(({ symbol }) => ({ symbol, places: [], among: this.chances.size, room: 40 }));
    for (const [node, chance] of this.chances) {
      bands[RISK_SCALE.findIndex(band => 100 * chance < band.below)].places.push(this.map.atNode(node));
    }
    scene.marks.push(...bands);
    scene.labels.push(...this.incident.suspects.slice(0, 30).map(node => this.label(node, INK)));
    legend.push(...RISK_SCALE.filter((_, at) => bands[at].places.length).map(({ symbol, label }) => [symbol, label]));
  }

  addPlume(scene, legend, time) {
    PLUME_BANDS.forEach(({ name, label }, band) => {
      const reached = [...this.plume].filter(([, times]) => times[band] !== null && times[band] <= time);
      scene.areas.push({ name, nodes: new Set(reached.map(([node]) => node)) });
      legend.push([name, label]);
    });
  }

  label(node, colour) {
    return { place: this.map.atNode(node), text: this.map.nodeLabel(node), colour };
  }

  // The lines of a tip for a node or a link.
  describe(thing) {
    const { incident, map } = this;
    if (thing.link !== undefined) return [map.linkLabel(thing.link), ...(incident.valves.includes(thing.link) ? ["Shut it"] : [])];
    const { node } = thing;
    const lines = [map.nodeLabel(node)];
    if (this.chances.has(node)) lines.push(`Suspect: ${(100 * this.chances.get(node)).toPrecision(2)}%`);
    const roles = { samples: "Sample here", warn: "Warn", inside: "Sealed in", cutOff: "Cut off", positive: "Read positive", negative: "Read negative" };
    return [...lines, ...Object.keys(roles).filter(role => incident[role].includes(node)).map(role => roles[role])];
  }

  // The part of the network in which it all happens.
  fit() {
    const { incident, map } = this;
    const nodes = [...incident.suspects, ...incident.warn, ...incident.samples, ...incident.positive];
    map.fit([...nodes.map(node => map.point(node)), ...incident.valves.map(link => map.atLink(link).slice(0, 2))]);
  }
}

// One event's contaminant, drawn along each link from its earlier end to its later one.

class Front {
  // `arrival` holds each node's time, with nothing shut.
  constructor(map, arrival) {
    const { start, end, closed } = map.data;
    const isClosed = new Set(closed);
    this.map = map;
    this.ways = start.flatMap((first, link) => {
      const a = arrival.get(first), b = arrival.get(end[link]);
      if (a === undefined || b === undefined || isClosed.has(link)) return [];
      return [{ link, ends: [first, end[link]], from: Math.min(a, b), to: Math.max(a, b), backwards: b < a }];
    });
  }

  // Where it is at `now` if these valves stop it at `shut`, and where it would have gone.
  // Between the nodes `inside`, nothing stops it.
  lines(now, shut, valves, inside = new Set()) {
    const goesOn = this.ways.filter(way => way.ends.every(node => inside.has(node)) && !valves.includes(way.link));
    return [
      { name: "averted", paths: now > shut ? this.paths(now, []) : [] },
      { name: "front", paths: [...this.paths(Math.min(now, shut), valves), ...this.paths(now, [], goesOn)] },
    ];
  }

  // A valve is drawn halfway along its link, so a front that it stops is drawn within the first half.
  paths(time, valves, ways = this.ways) {
    return ways.filter(way => way.from < time || way.to <= time).map(way => {
      const share = way.to <= time ? 1 : (time - way.from) / (way.to - way.from) / (valves.includes(way.link) ? 2 : 1);
      return this.map.along(way.link, share, way.backwards).path;
    });
  }
}

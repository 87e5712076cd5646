"""The cheapest containment whose alarms keep to --max-unserved and --critical.

Only EPANET can tell what a closure costs, so each candidate is simulated, and its failures are fed back in two ways.
Guesses at their cause soon give a design. Cuts that rule out only the same failure then give a bound, and on a small
network the optimum.
"""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import mask_of
from hydrocordon.basics.phrases import amount, count
from hydrocordon.checks.breaches import Breach, SupplyRules
from hydrocordon.checks.influence import deciding_sites
from hydrocordon.checks.segments import SealedArea, find_segments
from hydrocordon.checks.supply import OutOfTime
from hydrocordon.model.design import Alarm, Design, known, source_losses, with_supply
from hydrocordon.model.option import flag_of
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import SUPPLY_OPTIONS
from hydrocordon.model.saved import devices_of
from hydrocordon.optimize.cheapest import meets
from hydrocordon.optimize.containment import ContainmentProgram
from hydrocordon.optimize.formulation import Outcome, RequiredChange
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.containment import ContainmentSolver
from hydrocordon.questions.guesses import Guesses
from hydrocordon.questions.solver import with_cost_proof
from hydrocordon.questions.stopping import stopped, unchecked

_PROOF_SECONDS = 30.0  # unless --time-limit is given
# A network with more links has too many cordons to rule out one at a time, so it gets a single round of cuts.
_MOST_LINKS_TO_PROVE = 200


class SupplySolver(ContainmentSolver):
    """Answers the question of containment, with every row held to the rules on supply."""

    _best: Design | None = None  # of the candidates so far
    _unchecked: Design | None = None  # the one that is being simulated, if none has passed yet
    _bound = 0.0  # on the cost of a design that keeps the rules

    @property
    def rules(self) -> SupplyRules:
        """The rules on supply. They excuse what even a source's tightest cordon does."""
        return SupplyRules(self.supply, self.tightest)

    def evaluate(self, devices: Devices) -> Design:
        """Assess the devices, and simulate their rows both alone and together."""
        return self.with_worst_together(self._held_to_rules(super().evaluate(devices)))

    def breaches(self, design: Design) -> tuple[str, ...]:
        """Say which simulated rows do more harm than both the rules and their sources' tightest cordons allow."""
        return self.rules.reasons(self._with_floors(design))

    def optimise(self, before: Design | None) -> Design:
        """Start from the cheapest containment, guess until a design keeps the rules, and then try to prove it best."""
        clock = Clock(self.study.time_limit)
        program = ContainmentProgram(self.events, self.protected, clock, single_barrier=self.single_barrier)
        cheapest = program.solve()
        self._best = None
        self._unchecked = None
        self._bound = cheapest.bound
        try:
            with self.supply.within_time_limit():
                with clock.paused():
                    first = self._try(cheapest.found)
                self._guess(first, clock)
                program.clock = clock if clock.left() < np.inf else Clock(_PROOF_SECONDS)
                if cheapest.proved:
                    self._prove(program, first)
                return self.with_worst_together(self._result())
        except (KeyboardInterrupt, OutOfTime) as stop:
            if self._unchecked is not None:
                return stopped(unchecked(self._unchecked, self.supply), stop)
            if self._best is None:
                raise
            return stopped(self._result(), stop)

    def _with_floors(self, design: Design) -> Design:
        """The design with the floor of each source whose alarms lose more than the cap."""
        cap = self.study.question.max_unserved
        over_cap = [source for source, loss in source_losses(design).items() if loss > cap]
        return replace(design, floors=self.tightest.floors(over_cap))

    def _held_to_rules(self, design: Design) -> Design:
        """The design with its rows simulated. It is infeasible if any of them breaks a rule."""
        design = with_supply(design, self.supply.of(design.playbook), {})
        design = self._with_floors(design)
        reasons = (*design.reasons, *self.rules.reasons(design))
        if not reasons:
            return design
        return replace(design, reasons=reasons, status="infeasible")

    def _try(self, devices: Devices) -> Design:
        """Simulate a candidate, and keep it if it is the best so far."""
        design = super().evaluate(devices)
        if self._best is None or self._best.reasons:
            self._unchecked = design
        design = self._held_to_rules(design)
        if self._best is None or _faults_then_cost(design) < _faults_then_cost(self._best):
            self._best = design
        self._unchecked = None
        faults = count(len(self._best.reasons), "fault")
        self.supply.best_so_far = f"Best so far: cost {amount(known(self._best.cost))}, with {faults} in supply. "
        return design

    def _result(self) -> Design:
        """The best candidate, with its bound if it keeps the rules, and otherwise with why there is no design."""
        best = self._best
        assert best is not None
        if not best.reasons:
            bound = min(self._bound, known(best.cost))
            return with_cost_proof(best, Outcome(devices_of(self.study.network, best), bound, proved=True))
        claim = "No design was found, though one may exist, that keeps"
        if self._bound == np.inf:
            claim = "No design keeps"
        rules = " and ".join(flag_of(name) for name in SUPPLY_OPTIONS if getattr(best.settings, name) is not None)
        remedy = "Ask for less, or permit sensors and valves nearer these entry points."
        return replace(best, reasons=(f"{claim} to {rules}. {remedy}", *best.reasons))

    def _guess(self, design: Design, clock: Clock) -> None:
        """Keep the likely causes of each failure out of the cordons, until none fails or nothing is left to try."""
        study = self.study
        guesses = Guesses(self.events, self.tightest)
        while breaches := self.rules.breaches(design):
            if not self._add_guesses(guesses, design, breaches, clock):
                return
            sensors = replace(study.sensors, fixed=study.sensors.fixed | guesses.sensors)
            events = self.events.under(replace(study, sensors=sensors))
            program = ContainmentProgram(
                events, self.protected, clock, kept_out=guesses.kept_out, single_barrier=self.single_barrier
            )
            devices = program.solve().found
            with clock.paused():
                design = self._try(devices)

    def _add_guesses(self, guesses: Guesses, design: Design, breaches: list[Breach], clock: Clock) -> bool:
        """Shrink each cordon that fails alone, and part the others from their rows. Says whether anything was new."""
        failed = {(breach.row.sensor, breach.source): breach.row for breach in breaches}
        areas = self._sealed_areas(design, {source for breach in breaches for source in breach.row.sources})
        cordons = {source: area.enclosed for source, area in areas.items()}
        blamed = {source: areas[source] for _, source in failed}
        with clock.paused():
            fail_alone = self.rules.fail_alone(design, blamed)

        added = False
        for source in sorted(fail_alone):
            added |= guesses.shrink(source, cordons[source])
        for (_, source), row in failed.items():
            if source not in fail_alone:
                added |= guesses.separate(source, row, cordons)
        return added

    def _sealed_areas(self, design: Design, sources: set[str]) -> dict[str, SealedArea]:
        network = self.study.network
        segments = find_segments(network, devices_of(network, design).valves)
        areas = {}
        for source in sources:
            nodes = np.array([network.node_index[name] for name in design.cordon(source)], int)
            areas[source] = segments.sealed_area(network, segments.holding(nodes), self.study.barriers)
        return areas

    def _prove(self, program: ContainmentProgram, candidate: Design) -> None:
        """Rule out the cheapest design's failed rows, until the bound meets the best design."""
        rounds = 1 + (_MOST_LINKS_TO_PROVE // self.study.network.links) ** 3
        for _ in range(rounds):
            # Rows that fail only when they confirm each other give no cut, so the bound stays below them.
            broken = [breach.row for breach in self.rules.breaches(candidate)]
            failed = {row.sensor: row for row in candidate.playbook if row in broken}
            if self._is_proved() or not failed:
                return
            if any(row.unserved is None for row in failed.values()):  # an unknown loss rules nothing out
                return
            program.changes.extend(self._change_to_mend(candidate, row) for row in failed.values())
            outcome = program.solve()
            self._bound = max(self._bound, outcome.bound)
            if outcome.devices is None or not outcome.proved or self._is_proved():
                return
            candidate = self._try(outcome.devices)

    def _is_proved(self) -> bool:
        if self._best is None or self._best.reasons:
            return False
        return bool(meets(known(self._best.cost), self._bound))

    def _change_to_mend(self, design: Design, row: Alarm) -> RequiredChange:
        """The sites of which one must change. Otherwise the row keeps its sources and its valves, and so its loss."""
        network = self.study.network
        index = network.node_index
        devices = devices_of(network, design)
        sites = deciding_sites(self.events, devices, [index[source] for source in row.sources], with_undetected=False)

        # Without its own sensors, another source upstream might set off this one too.
        upstream = self.events.upstream(mask_of([index[row.sensor]], network.nodes))
        sensor_sites = sites.sensors.copy()
        for source in design.sources:
            if upstream[index[source.id]]:
                sensor_sites[[index[sensor] for sensor in source.sensors]] = True
        return RequiredChange(devices, Devices(sensor_sites, sites.valves))


def _faults_then_cost(design: Design) -> tuple[int, float]:
    return len(design.reasons), known(design.cost)

"""The cheapest containment whose alarms keep to --max-unserved and --critical.

Only EPANET can tell what a closure costs, so each candidate is simulated, and its failures are fed back in two ways.
Guesses at their cause soon give a design. Cuts that rule out only the same failure then give a bound, and on a small
network the optimum.
"""

from dataclasses import replace

import numpy as np

from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.phrases import amount, count
from hydrocordon.checks.breaches import SupplyRules
from hydrocordon.checks.influence import deciding_sites
from hydrocordon.model.design import Alarm, Design, known, source_losses, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.model.problem import SUPPLY_OPTIONS, option
from hydrocordon.model.saved import devices_of
from hydrocordon.optimize.cheapest import meets
from hydrocordon.optimize.containment import ContainmentProgram
from hydrocordon.optimize.formulation import Change, Outcome
from hydrocordon.optimize.highs import Clock
from hydrocordon.questions.containment import ContainmentSolver
from hydrocordon.questions.guesses import Guesses
from hydrocordon.questions.solver import with_cost_proof, with_together
from hydrocordon.questions.stopping import STOPS, stopped, unchecked

_PROOF_SECONDS = 30.0  # unless --time-limit is given


class SupplySolver(ContainmentSolver):
    _best: Design | None = None  # of the candidates so far
    _unchecked: Design | None = None  # the one that is being simulated, if none has passed yet
    _bound = 0.0

    @property
    def rules(self) -> SupplyRules:
        return SupplyRules(self.supply, self.floors)

    def evaluate(self, devices: Devices) -> Design:
        return with_together(self, self._checked(super().evaluate(devices)))

    def breaches(self, design: Design) -> tuple[str, ...]:
        return tuple(dict.fromkeys(breach.reason for breach in self.rules.breaches(self._with_floors(design))))

    def _with_floors(self, design: Design) -> Design:
        cap = self.study.question.max_unserved
        return replace(
            design, floors=self.floors.of([name for name, loss in source_losses(design).items() if loss > cap])
        )

    def _checked(self, design: Design) -> Design:
        design = self._with_floors(with_supply(design, self.supply.of(design.playbook), {}))
        reasons = (*design.reasons, *self.breaches(design))
        return replace(design, reasons=reasons, status="infeasible") if reasons else design

    def _try(self, devices: Devices) -> Design:
        """Simulate a candidate, and keep it as the best so far if it is."""
        design = super().evaluate(devices)
        if self._best is None or self._best.reasons:
            self._unchecked = design
        design = self._checked(design)
        if self._best is None or _merit(design) < _merit(self._best):
            self._best = design
        self._unchecked = None
        faults = count(len(self._best.reasons), "fault")
        self.supply.best_so_far = f"Best so far: cost {amount(known(self._best.cost))}, with {faults} in supply. "
        return design

    def optimise(self, before: Design | None) -> Design:
        clock = Clock(self.study.time_limit)
        program = ContainmentProgram(self.events, self.protected, clock)
        outcome = program.solve()
        self._best = self._unchecked = None
        self._bound = outcome.bound
        try:
            with self.supply.within_time_limit():
                with clock.paused():
                    first = self._try(outcome.found)
                self._guess(first, clock)
                program.clock = clock if clock.left() < np.inf else Clock(_PROOF_SECONDS)
                if outcome.proved:
                    self._prove(program, first)
                return with_together(self, self._result())
        except STOPS as stop:
            if self._unchecked is not None:
                return stopped(unchecked(self._unchecked, self.supply), stop)
            if self._best is None:
                raise
            return stopped(self._result(), stop)

    def _result(self) -> Design:
        best = self._best
        assert best is not None
        if best.reasons:
            claim = (
                "No design keeps" if self._bound == np.inf else "No design was found, though one may exist, that keeps"
            )
            rules = " and ".join(option(name) for name in SUPPLY_OPTIONS if getattr(best.settings, name) is not None)
            remedy = "Ask for less, or permit sensors and valves nearer these sources."
            return replace(best, reasons=(f"{claim} to {rules}. {remedy}", *best.reasons))
        bound = min(self._bound, known(best.cost))
        return with_cost_proof(best, Outcome(devices_of(self.study.network, best), bound, proved=True))

    def _is_proved(self) -> bool:
        return self._best is not None and not self._best.reasons and bool(meets(known(self._best.cost), self._bound))

    def _prove(self, program: ContainmentProgram, candidate: Design) -> None:
        """Rule out the cheapest design's failed rows, until the bound meets the best design."""
        # A large network has too many cordons to rule out one at a time.
        for _ in range((200 // self.study.network.links) ** 3 + 1):
            failed = {breach.row.sensor: breach.row for breach in self.rules.breaches(candidate)}
            if self._is_proved() or any(row.unserved is None for row in failed.values()):
                return
            program.changes.extend(self._change(candidate, row) for row in failed.values())
            outcome = program.solve()
            self._bound = max(self._bound, outcome.bound)
            if outcome.devices is None or not outcome.proved or self._is_proved():
                return
            candidate = self._try(outcome.devices)

    def _change(self, design: Design, row: Alarm) -> Change:
        """Unless one of these sites changes, the row keeps its sources and its valves, and so its loss."""
        index, devices = self.study.network.node_index, devices_of(self.study.network, design)
        sites = deciding_sites(self.events, devices, [index[source] for source in row.sources], unseen=False)
        # Without its own sensors, another source upstream might set off this one too.
        upstream = self.events.upstream(mask_of([index[row.sensor]], len(index)))
        others = [index[name] for source in design.sources if upstream[index[source.id]] for name in source.sensors]
        return Change(devices, Devices(sites.sensors | mask_of(others, len(index)), sites.valves))

    def _cordon(self, design: Design, source: str) -> Mask:
        return mask_of(
            [self.study.network.node_index[name] for name in design.cordon(source)], self.study.network.nodes
        )

    def _guess(self, design: Design, clock: Clock) -> None:
        """Keep the likely causes of each failure out of the cordons, until none fails or nothing is left to try."""
        study, guesses = self.study, Guesses(self.events, self.floors)
        while breaches := self.rules.breaches(design):
            pairs = {(breach.row.sensor, breach.source): breach.row for breach in breaches}
            cordons = {source: self._cordon(design, source) for row in pairs.values() for source in row.sources}
            with clock.paused():
                harmful = self.rules.fail_alone(design, {source: cordons[source] for _, source in pairs})
            changed = [guesses.shrink(source, cordons[source]) for source in sorted(harmful)]
            changed += [
                guesses.separate(source, row, cordons) for (_, source), row in pairs.items() if source not in harmful
            ]
            if not any(changed):
                return
            sensors = replace(study.sensors, fixed=study.sensors.fixed | guesses.sensors)
            events = self.events.under(replace(study, sensors=sensors))
            devices = ContainmentProgram(events, self.protected, clock, kept_out=guesses.kept_out).solve().found
            with clock.paused():
                design = self._try(devices)


def _merit(design: Design) -> tuple[int, float]:
    return len(design.reasons), known(design.cost)

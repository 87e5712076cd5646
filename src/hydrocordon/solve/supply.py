"""The cheapest containment whose alarms keep to --max-unserved.

Only EPANET can tell what a closure costs, so each candidate is simulated, and its failures are fed back in two ways.
Guesses at their cause soon give a design. Cuts that rule out only the same failure then give a bound, and on a small
network the optimum.
"""

from dataclasses import replace

import numpy as np

from hydrocordon.assess.influence import deciding_sites
from hydrocordon.assess.segments import rim_of
from hydrocordon.basics.arrays import Mask, mask_of
from hydrocordon.basics.phrases import share
from hydrocordon.model.design import Alarm, Design, known, source_losses, with_supply
from hydrocordon.model.prices import Devices
from hydrocordon.model.saved import devices_of
from hydrocordon.model.supply import FLOOR_ALLOWANCE
from hydrocordon.optimize.cheapest import meets
from hydrocordon.optimize.containment import ContainmentProgram
from hydrocordon.optimize.formulation import Change
from hydrocordon.optimize.highs import Clock
from hydrocordon.solve.containment import ContainmentSolver
from hydrocordon.solve.guesses import Guesses
from hydrocordon.solve.solver import with_cost_proof

_PROOF_SECONDS = 30.0  # unless --time-limit is given


class SupplySolver(ContainmentSolver):
    def evaluate(self, devices: Devices) -> Design:
        design = super().evaluate(devices)
        design = with_supply(design, self.supply.of(design.playbook), {})
        cap = self.study.question.max_unserved
        design = replace(
            design, floors=self.floors.of([name for name, loss in source_losses(design).items() if loss > cap])
        )
        reasons = (*design.reasons, *(self._reason(design, row, source) for row, source in self._excesses(design)))
        return replace(design, reasons=reasons, status="infeasible") if reasons else design

    def _allowance(self, design: Design, source: str) -> float:
        return max(self.study.question.max_unserved, design.floors.get(source, -np.inf) + FLOOR_ALLOWANCE)

    def _excesses(self, design: Design) -> list[tuple[Alarm, str]]:
        """Each row that loses more than one of its sources may, with that source. An unknown loss is too much."""
        pairs = ((row, source) for row in design.playbook for source in row.sources)
        return [
            (row, source)
            for row, source in pairs
            if row.unserved is None or row.unserved > self._allowance(design, source)
        ]

    def _reason(self, design: Design, row: Alarm, source: str) -> str:
        if row.unserved is None:
            return f"What the alarm at {row.sensor} costs in supply is unknown. {row.supply_note}"
        return (
            f"The alarm at {row.sensor} loses {share(row.unserved)} of a day's water, and one from source {source} "
            f"may lose {share(self._allowance(design, source))}."
        )

    def optimise(self, before: Design | None) -> Design:
        clock = Clock(self.study.time_limit)
        program = ContainmentProgram(self.events, self.protected, clock)
        outcome = program.solve()
        with clock.paused():
            candidate = self.evaluate(outcome.found)
        best, bound = self._guess(candidate, clock), outcome.bound
        program.clock = clock if clock.left() < np.inf else Clock(_PROOF_SECONDS)
        # A large network has too many cordons to rule out one at a time.
        for _ in range((200 // self.study.network.links) ** 3 + 1):
            excesses = self._excesses(candidate)
            proved = not best.reasons and meets(known(best.cost), bound)
            if proved or not outcome.proved or any(row.unserved is None for row, _ in excesses):
                break
            for row in {row.sensor: row for row, _ in excesses}.values():
                program.changes.append(self._change(candidate, row))
            outcome = program.solve()
            bound = max(bound, outcome.bound)
            if outcome.devices is None or not outcome.proved or (not best.reasons and meets(known(best.cost), bound)):
                break
            if not (candidate := self.evaluate(outcome.devices)).reasons:
                best = candidate
        if best.reasons:
            claim = "No design keeps" if bound == np.inf else "No design was found, though one may exist, that keeps"
            remedy = "Raise it, or permit sensors and valves nearer these sources."
            return replace(best, reasons=(f"{claim} to --max-unserved. {remedy}", *best.reasons))
        return with_cost_proof(best, replace(outcome, bound=min(bound, known(best.cost)), proved=True, notices=()))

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

    def _guess(self, design: Design, clock: Clock) -> Design:
        """Keep the likely causes of each failure out of the cordons, until none fails or nothing is left to try."""
        study, guesses = self.study, Guesses(self.events, self.floors)
        while excesses := self._excesses(design):
            cordons = {source: self._cordon(design, source) for row, _ in excesses for source in row.sources}
            rims = [rim_of(study.network, cordons[source]) for _, source in excesses]
            with clock.paused():
                alone = self.supply.losses(rims, max(self._allowance(design, source) for _, source in excesses))
            harmful = {
                source
                for (_, source), loss in zip(excesses, alone, strict=True)
                if loss > self._allowance(design, source)
            }
            changed = [guesses.shrink(source, cordons[source]) for source in sorted(harmful)]
            changed += [guesses.separate(source, row, cordons) for row, source in excesses if source not in harmful]
            if not any(changed):
                break
            sensors = replace(study.sensors, fixed=study.sensors.fixed | guesses.sensors)
            events = self.events.under(replace(study, sensors=sensors))
            devices = ContainmentProgram(events, self.protected, clock, kept_out=guesses.kept_out).solve().found
            with clock.paused():
                design = self.evaluate(devices)
        return design

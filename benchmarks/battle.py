"""The Battle of the Water Sensor Networks: our scores beside the published ones, and our designs beside the entries."""

import csv
import functools
import os
import sys
from pathlib import Path

import numpy as np

import hydrocordon as hc
from benchmarks.common import command, heading, path_of, row, timed
from hydrocordon.checks.supply import SupplyCheck
from hydrocordon.harm.survey import Monitoring
from hydrocordon.model.contaminant import MEASURES
from hydrocordon.optimize.highs import Clock
from hydrocordon.optimize.sensors.choose import choose_sensors
from hydrocordon.questions.route import solver_for, study_of
from hydrocordon.workers.ensemble import Ensemble

HOURS = {1: 96, 2: 48}
AIMS = ("time", "missed", "volume", "people")
GALLONS_IN_M3 = 264.172


def sums(designs, batch):
    """By design: the harm of all events, and that of the detected ones."""
    found = []
    for sensors in designs:
        alarms = batch.alarms(sensors, 1)
        found.append([batch.impacts(alarms).sum(axis=0, dtype=float), batch.harm[alarms].sum(axis=0, dtype=float)])
    return np.array(found)


def compare(number):
    """One pass of the engine of `impact` scores all the designs, so ours are chosen here without their own scoring."""
    network = hc.read_network(path_of(f"BWSN_Network_{number}"))
    ours = {}
    for aim in AIMS:
        problem = hc.Problem(vulnerable="all", max_valves=0, measure=aim, notice=0, until=3600 * HOURS[number])
        study = study_of(network, problem)
        solver = solver_for(study, supply=SupplyCheck(study, Ensemble()))
        for count in (5, 20):
            ours[count, aim], _ = choose_sensors(solver.study.changed(max_sensors=count), solver.table, Clock(30))
    entries = csv.DictReader(Path(os.environ["HYDROCORDON_BWSN"]).read_text("utf-8").splitlines())
    entries = [entry for entry in entries if entry["case"].startswith(f"N{number}")]
    designs = [np.isin(network.node_ids, [f"JUNCTION-{at}" for at in entry["junctions"].split()]) for entry in entries]
    designs += [placed.sensors for placed in ours.values()]
    survey = solver.survey
    watch = Monitoring(np.any(designs, axis=0), MEASURES)
    seconds, totals = timed(lambda: sum(part for _, part in survey.scan(watch, functools.partial(sums, designs))))
    means = totals[:, 0] / survey.count
    missed = totals[:, 0, 1]

    time, _, _, _, volume, people = (totals[:, 1] / (survey.count - missed)[:, None]).T
    found = np.column_stack([time / 60, people, volume * GALLONS_IN_M3, 1 - means[:, 1]])[: len(entries)]
    published = [[float(entry[key]) for key in ("Z1_min", "Z2_people", "Z3_gal", "Z4")] for entry in entries]
    errors = np.abs(found / published - 1)
    heading(
        f"Network {number}: {survey.count:,} events, {len(designs)} designs, {seconds:.0f} s", "Z1", "Z2", "Z3", "Z4"
    )
    for name, error in (("Median error", np.median(errors, axis=0)), ("Largest", errors.max(axis=0))):
        row(name, *(f"{part:.1%}" for part in error))
    heading("Case", "Measure", "Ours", "Best entry", "Gap")
    for at, ((count, aim), placed) in enumerate(ours.items(), len(entries)):
        case = f"N{number}A{count}"
        column = MEASURES.index(aim)
        best = min(means[other, column] for other, entry in enumerate(entries) if entry["case"] == case)
        row(case, aim, f"{means[at, column]:.5g}", f"{best:.5g}", f"{1 - placed.bound / placed.value:.2%}")


def whole_commands():
    words = [path_of("BWSN_Network_2"), "--vulnerable", "all", "--until", "48h", "--notice", 0, "--json"]
    heading("Command on Network 2", "Whole (s)", "Peak (MB)", "Result")
    for aim in AIMS:
        run = command(
            "design", *words, "--max-sensors", 20, "--max-valves", 0, "--measure", aim, "--time-limit", "4min"
        )
        design = run.json
        result = f"gap {design['gap']:.2%} on {design['sample']['events']:,} events"
        row(f"design, {aim}", run.seconds, run.megabytes, result)
    run = command("impact", *words, "--sensors", ",".join(design["sensors"]))
    assert np.isclose(run.json["measures"][AIMS[-1]]["mean"], design["risk"])
    row("impact", run.seconds, run.megabytes, f"{run.json['events']:,} events")


def main(parts=("1", "2", "commands")):
    if "HYDROCORDON_BWSN" not in os.environ:
        print("Skipped: set HYDROCORDON_BWSN to the table of the Battle's contestants.")
        return
    for part in parts:
        if part == "commands":
            whole_commands()
        else:
            compare(int(part))


if __name__ == "__main__":
    main(sys.argv[1:])

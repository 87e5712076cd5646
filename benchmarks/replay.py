"""Replay: beside WNTR, on two cores, and over many events."""

import time
from unittest import mock

import psutil

import hydrocordon as hc
from benchmarks import peers
from benchmarks.common import heading, path_of, row, timed
from hydrocordon.basics.progress import listening

START = 12 * 3600  # WNTR can begin an injection only at a pattern step


def replayed(network, design, options, workers):
    """The seconds that a replay's events take, without its checks of supply, and the replay."""
    told = []

    def note(stage, done, total):
        if stage == "Replaying in EPANET":
            told.append(time.perf_counter())

    with listening(note), mock.patch("hydrocordon.checks.supply.SupplyCheck.of", return_value=()):
        replay = hc.verify(network, design, options, workers=workers)
    return told[replay.events] - told[0], replay


def beside_wntr(name, step):
    network = hc.read_network(path_of(name))
    model = peers.wntr_model(name)
    design = hc.design(network)
    # Only where WNTR can run the same event: it cannot raise an alarm, or shut a check valve.
    alarms = [
        alarm
        for alarm in design.playbook
        if alarm.sources == (alarm.sensor,)
        and not any(getattr(model.get_link(v), "check_valve", 0) for v in alarm.valves)
    ]
    alarms = alarms[:: max(1, len(alarms) // 4)][:4]
    options = hc.ReplayOptions(sources=[alarm.sensor for alarm in alarms], at=[START], quality_step=step)
    ours, replay = replayed(network, design, options, workers=1)
    runs = [peers.wntr_event(model, alarm.sensor, START, step, 1e-6, alarm.valves, START + 600) for alarm in alarms]
    theirs, tables = timed(lambda: [run() for run in runs])
    protected = sorted(set(network.node_names(network.demand > 0)) - set(design.unavoidable))
    agree = sum(table[protected].to_numpy().max() < 1e-6 for table in tables)
    assert replay.holds
    row(name, step, ours / len(alarms), theirs / len(alarms), theirs / ours, f"{agree} of {len(alarms)}")


def two_cores(name, options):
    network = hc.read_network(path_of(name))
    design = hc.design(network)
    one, serial = replayed(network, design, options, workers=1)
    two, parallel = replayed(network, design, options, workers=2)
    assert serial == parallel
    row(name, serial.events, serial.contained, one, two, one / two)


def many_events():
    network = hc.read_network(path_of("Net3"))
    me = psutil.Process()

    def watch(stage, done, total):
        if done in (500, 5_000, 10_000):
            workers = [child for child in me.children() if "popen_loky" in " ".join(child.cmdline())]
            most = max(worker.memory_info().rss for worker in workers)
            row(done, me.memory_info().rss / 2**20, most / 2**20, sum(its.num_fds() for its in [me, *workers]))

    design = hc.design(network)
    with listening(watch):
        assert hc.verify(network, design, hc.ReplayOptions(starts=2_000)).holds


def main():
    heading("Network", "Quality step (s)", "Ours (s an event)", "WNTR (s)", "Times faster", "Contained in WNTR too")
    for name in ("ky4", "Net6"):
        for step in (10, 300):
            beside_wntr(name, step)
    heading("Network", "Events", "Contained", "One core (s)", "Two (s)", "Times faster")
    two_cores("ky4", hc.ReplayOptions(starts=40))
    two_cores("Net6", hc.ReplayOptions(at=[40_111]))
    heading("Events of Net3 done", "Parent (MB)", "Largest worker (MB)", "Open files")
    many_events()

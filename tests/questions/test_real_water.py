"""Small networks in which real water raises an alarm later than the front would, or never."""

import pytest
from support import CHAIN, DATA, read, run, run_json, said_of

import hydrocordon as hc
from hydrocordon.model.study import make_study
from hydrocordon.questions.route import solver_for

WATER = DATA / "water"


def design_of(name, verify=False, **options):
    network = hc.read_network(WATER / f"{name}.inp")
    return network, hc.design(network, hc.Problem(**options), verify=verify, workers=1 if verify else None)


def replay_at(network, design, start, horizon=None):
    (result,) = hc.verify(network, design, hc.ReplayOptions(at=[start], horizon=horizon), workers=1).results
    return result


@pytest.mark.usefixtures("without_supply")
class TestAlarms:
    def test_a_junction_that_is_flushed_before_the_way_to_the_sensor_opens(self):
        network, design = design_of("borehole", vulnerable="Borehole", sensor_sites="X", start_window=86_400)
        assert "Town" in design.unavoidable
        assert replay_at(network, design, 6 * 3600 + 120, horizon=3 * 3600).exposed["Town"] == pytest.approx(
            9464, abs=60
        )

    def test_a_contact_tank_makes_the_design_take_another_sensor(self):
        _, design = design_of("contact_tank", vulnerable="River,Well")
        assert (design.status, design.cost) == ("optimal", 4)
        assert not any(source.alarm_in_doubt for source in design.sources)

    def test_a_sensor_behind_a_contact_tank_is_too_late_for_half_the_town(self):
        _, design = design_of("contact_tank", vulnerable="River", sensor_sites="X", max_sensors=1, max_valves=0)
        assert design.risk == pytest.approx(0.5)
        assert design.sources[0].detection_time == pytest.approx(31_476, abs=60)

    def test_no_design_meets_a_deadline_behind_a_contact_tank(self):
        words = ["--vulnerable", "River", "--protect", "Town", "--sensor-sites", "X", "--max-detection-time", "30min"]
        assert run_json("design", WATER / "contact_tank.inp", *words, status=1)["status"] == "infeasible"

    def test_a_pulse_that_a_backwash_carries_past_the_sensor(self):
        network, design = design_of("backwash", vulnerable="Works", sensor_sites="X", injection=120)
        assert design.settings.start_step is None and "Town" in design.unavoidable
        assert any(first <= 21_650 and last >= 21_700 for first, last in design.undetectable[0].spans)
        result = replay_at(network, design, 6 * 3600 + 60)
        assert result.outcome == "open" and result.exposed["Town"] == pytest.approx(3157, abs=60)

    @pytest.mark.parametrize("verify", [False, True])
    def test_a_source_that_a_reservoir_hides_has_no_alarm_and_gets_no_device(self, verify):
        _, design = design_of("basin", verify and hc.ReplayOptions(starts=1), vulnerable="River", sensor_sites="X")
        assert (design.unavoidable, design.cost, design.sources[0].detection_time) == (("Village",), 0, None)
        assert design.undetectable[0].spans == ((0, 168 * 3600 - 1),)
        assert not verify or design.replay.contained == 0

    def test_the_row_that_real_water_sets_off_first_lists_the_source_and_warns_its_consumers(self):
        _, design = design_of("wrong_row", vulnerable="River,Spring,Well", sensor_sites="X,Y", budget=2, notice=600)
        row = {row.sensor: row for row in design.playbook}["Y"]
        assert "River" in row.sources and set(row.warn) == {"Town", "Village", "Suburb"}

    @pytest.mark.parametrize("budget", [None, 2])
    def test_a_pulse_that_is_diluted_as_it_enters_a_fifo_tank_comes_out_again(self, budget):
        _, design = design_of("blend", vulnerable="Well", injection=300, delay=1800, budget=budget)
        assert design.unavoidable == ("Town",) and design.risk == 1  # it drinks after 20 min

    def test_a_tank_that_was_once_overdrawn_holds_its_whole_volume_again(self):
        network, design = design_of("drained", vulnerable="Well", sensor_sites="X")
        assert "Village" in design.unavoidable
        nodes, _, alarms = solver_for(make_study(network, design.settings)).trace(
            network.node_index["Well"], 43_200, 1, 0
        )
        assert alarms[nodes == network.node_index["X"]] == pytest.approx(
            replay_at(network, design, 43_200).alarm, abs=20
        )

    @pytest.mark.parametrize("options", [{"max_sensors": 1, "max_valves": 0}, {"demand_scale": [0.005, 1]}])
    def test_a_deadline_holds_for_open_sources_and_beside_undetectable_loadings(self, tmp_path, options):
        network = read(tmp_path, CHAIN)
        problem = hc.Problem(sensor_sites="B", max_detection_time=960, start_window=3600, **options)
        design = hc.design(network, problem)
        replays = [
            hc.verify(network, design, hc.ReplayOptions(demand_scale=[scale], at=[0]), workers=1) for scale in (1, 0.8)
        ]
        assert [replay.late for replay in replays] == [0, 1]  # B is reached after 900 s, and then after 1,125 s

    def test_the_verdict_names_what_it_assumed(self):
        _, design = design_of("backwash", vulnerable="Works", injection=120, detection_limit=0.1, delay=300)
        assumed = " ".join(said_of(design).values())
        assert all(part in assumed for part in ("10%", "2 min", "5 min after the alarm", "still shut"))


def test_valves_that_must_shut_together_are_marked(tmp_path):
    said = run("design", WATER / "early_closure.inp", "--verify", "--workers", 1, "-o", tmp_path).stdout
    (row,) = hc.load_design(tmp_path / "design.json").playbook
    assert row.together and row.not_first == ("east", "west") and "neither valve may go first" in said

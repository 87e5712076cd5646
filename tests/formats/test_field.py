"""Workbooks and amounts as people really write them."""

import zipfile

import openpyxl
import pytest
from support import BASE, CHAIN, DATA, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.formats.tables.quantities import parse_money
from hydrocordon.formats.tables.shown import cell_text
from hydrocordon.model.study import make_study

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the readers' notices

FIELD = DATA / "field"
PRICES = ["--sensor-cost", 50_000, "--valve-cost", 50_000]


@pytest.mark.parametrize("name", ["merged_whole_column", "format_far_down", "title_across_whole_row"])
def test_merges_and_formats_far_beyond_the_table_change_nothing(name):
    sites = hc.read_sites(FIELD / f"sites_{name}.xlsx", hc.read_network(BASE))
    assert hc.design(hc.read_network(BASE), hc.Problem(sites=sites, sensor_cost=5e4, valve_cost=5e4)).cost == 51_000


def test_formulas_that_were_never_calculated_are_refused():
    errors = run("design", BASE, "--sites", FIELD / "sites_formula_cached_0.xlsx", *PRICES, status=2).stderr
    assert "never calculated" in errors


def rezipped(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()))
    return target


def test_a_formula_that_excel_worked_out_as_zero_is_zero(tmp_path):
    path = rezipped(
        FIELD / "sites_formula_cached_0.xlsx", tmp_path / "saved.xlsx", lambda xml: xml.replace("fullCalcOnLoad", "a")
    )
    assert 0 in {site.cost for site in hc.read_sites(path, hc.read_network(BASE))}


def test_a_population_that_is_merged_over_several_nodes_is_refused():
    with pytest.raises(hc.InputError, match="line 2: the merged cells C2:C4 could be a total"):
        hc.read_node_values(FIELD / "weights_merged_population.xlsx", hc.read_network(BASE), "weight")


def test_a_population_that_is_merged_over_one_nodes_rows_counts_once(tmp_path):
    book = openpyxl.Workbook()
    for row in (["node", "street", "population"], ["J2", "Elm", 300], [None, "Oak"], ["J3", "Ash", 50]):
        book.active.append(row)
    book.active.merge_cells("A2:A3")
    book.active.merge_cells("C2:C3")
    book.save(tmp_path / "people.xlsx")
    assert hc.read_node_values(tmp_path / "people.xlsx", hc.read_network(BASE), "weight") == {"J2": 300, "J3": 50}


def test_hours_in_a_format_and_a_strict_workbook(tmp_path):
    def strict(xml):
        xml = xml.replace(
            "schemas.openxmlformats.org/spreadsheetml/2006/main", "purl.oclc.org/ooxml/spreadsheetml/main"
        )
        return xml.replace("schemas.openxmlformats.org/officeDocument/2006/", "purl.oclc.org/ooxml/officeDocument/")

    usual = FIELD / "links_hours_in_escaped_format.xlsx"
    for path in (usual, rezipped(usual, tmp_path / "strict.xlsx", strict)):
        design = run_json("design", path, "--vulnerable", "S", "--protect", "C", "--sensor-sites", "A")
        assert (design["sources"][0]["detection_time"], design["valves"], design["unavoidable"]) == (3600, ["b"], [])


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (2, r"0\ \h", "2 h"),
        (2, r"General\ \m\i\n", "2 min"),
        (1.5, '0.0" hours";[Red]-0.0', "1.5 hours"),
        (2, '0 "weeks"', "2 [weeks]"),
        (80, r"0\%", "80 %"),
        (7, '"J-"000', "J-007"),
        (12_000, '#,##0,"k"', "12000"),
        (12, '0"k"', "12 k"),
        (1200, '_("$"* #,##0.00_);_("$"* \\(#,##0.00\\);_("$"* "-"??_);_(@_)', "1200 $"),
        (1.234, r"#,##0.00\ [$€-407]", "1.2340 €"),
        (1200, "0.00E+00", "1200"),
        (0.5, "# ?/?", "0.5"),
        (12, "@", "12"),
        (1.5, '# ?/?" h"', "1.5 h"),
        (1200, "[$R-1C09]\\ #,##0", "1200 [R]"),
        (130, '0"h"00', '130 in the format 0"h"00'),
        (10, '"1/"0', "10 1/"),
    ],
)
def test_what_a_format_adds_to_a_number(value, form, text):
    assert cell_text(value, form) == text


@pytest.mark.parametrize(
    "text",
    ["400000", "4e5", "$400,000", "400,000", "400k", "$0.4M", "0,4 Mio €", "400.000 EUR", "400 000", "₹4,00,000"],
)
def test_amounts_as_people_write_them(text):
    assert parse_money(text, "--budget", []) == 400_000


@pytest.mark.parametrize("text", ["$400.000", "1,200k", "lots", "400 kg", "$", "4k-5k"])
def test_an_amount_that_is_not_clear_is_refused(text):
    with pytest.raises(hc.InputError, match="--budget"):
        parse_money(text, "--budget", [])


def test_every_price_on_the_command_line_is_an_amount():
    design = run_json("design", BASE, "--budget", "$400,000", "--sensor-cost", "50k", "--valve-cost", "$50,000")
    assert (design["settings"]["budget"], design["cost"], design["risk"]) == (400_000, 200_000, 0)
    bands = run_json("design", BASE, "--valve-cost-by-diameter", "150mm=$4,000,900mm=9k")["settings"]
    assert bands["valve_cost_by_diameter"] == [[0.15, 4000], [0.9, 9000]]


def test_the_installed_devices_of_a_design_with_none_read_back(tmp_path):
    run("design", BASE, "--budget", 0, "-o", tmp_path)
    assert run_json("design", BASE, "--sites", tmp_path / "installed.csv")["cost"] == run_json("design", BASE)["cost"]


@pytest.mark.parametrize(("header", "share"), [("population", 1000 / (1000 + 1728)), ("weight", 1000 / 1004)])
def test_consumers_that_a_table_of_people_leaves_out_get_theirs_from_demand(tmp_path, header, share):
    """B draws 4 L/s times a pattern whose mean is 1.5. At 300 L a head that is 1,728 people."""
    network = read(tmp_path, CHAIN.replace("B 0 0", "B 0 4 P") + "[PATTERNS]\nP 1 2\n")
    weights = hc.read_node_values(write(tmp_path, f"node,{header}\nD,1000\n", "table.csv"), network, "weight")
    design = hc.design(network, hc.Problem(weights=weights, budget=0))
    hc.save_design(design, tmp_path / "design.json")
    study = make_study(network, hc.load_design(tmp_path / "design.json").settings)
    assert study.weight[network.node_index["D"]] == pytest.approx(share, rel=1e-4)


def book_with(path, rows, **formats):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cell, form in formats.items():
        book.active[cell].number_format = form
    book.save(path)
    return path


def test_a_price_in_any_currency_is_read_but_a_rate_or_an_unknown_time_unit_is_not(tmp_path):
    network, rows = hc.read_network(BASE), [["id", "cost"], ["J1", 1.125], ["J2", "1.200,50"], ["J3", 900]]
    sites = hc.read_sites(book_with(tmp_path / "prices.xlsx", rows, B4='#,##0 "Kč"'), network)
    assert [site.cost for site in sites] == [1.125, 1200.5, 900]
    with pytest.raises(hc.InputError, match="line 4"):
        hc.read_sites(book_with(tmp_path / "prices.xlsx", rows, B4='0 "per metre"'), network)
    with pytest.raises(hc.InputError, match="weeks"):
        hc.read_network(
            book_with(tmp_path / "links.xlsx", [["link", "from", "to", "time"], ["a", 1, 2, 3]], D2='0" weeks"')
        )


@pytest.mark.parametrize(("cell", "cause"), [("=A1", "never calculated"), ("#REF!", "went wrong")])
def test_a_formula_that_gives_no_id_joins_no_links(tmp_path, cell, cause):
    with pytest.raises(hc.InputError, match=cause):
        hc.read_network(
            book_with(tmp_path / "links.xlsx", [["link", "from", "to"], ["a", "S", cell], ["b", cell, "C"]])
        )


@pytest.mark.parametrize(
    ("table", "people"),
    [("Population (thousands)\nJ2,0.7", 700), ("weight (people)\nJ2,700", 700), ("Population (%)\nJ2,30", None)],
)
def test_the_unit_of_a_column_of_people(tmp_path, table, people):
    weights = hc.read_node_values(write(tmp_path, f"node,{table}\n", "table.csv"), hc.read_network(BASE), "weight")
    assert (weights["J2"] if hc.Problem(weights=weights).weights_are_people else None) == people


def test_a_comma_or_point_that_may_be_meant_otherwise_is_not_passed_over():
    assert "400.000 was read as 400" in run("design", BASE, "--budget", "400.000", "--start-window", "1h").stderr
    assert "not a diameter" in run("design", BASE, "--valve-cost-by-diameter", "300mm=400,1,200mm=9", status=2).stderr


def test_points_that_may_part_thousands_of_people_are_refused(tmp_path):
    with pytest.raises(hc.InputError, match=r"'1\.200' is ambiguous"):
        hc.read_node_values(
            write(tmp_path, "node,population\nJ2,1.200\nJ3,350\n", "a.csv"), hc.read_network(BASE), "weight"
        )

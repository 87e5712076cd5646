"""Tables as a GIS exports them and as Excel users format them: the values read, and what is said about it."""

import csv
import datetime
import io

import openpyxl
import pytest
from support import BASE, DATA, read, run, run_json, write

import hydrocordon as hc
from hydrocordon.formats.tables.id_list import read_ids
from hydrocordon.formats.tables.sites import parse_sites, parse_values
from hydrocordon.formats.tables.workbook import read_sheets

FAULTS = DATA / "faults"
NAMED, NUMBERED = hc.read_network(BASE), hc.read_network(FAULTS / "numeric_ids.inp")


def workbook(path, formats=(), **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, form in dict(formats).items():
            sheet[cell].number_format = form
    book.save(path)
    return path


@pytest.fixture(params=["csv", "xlsx"])
def saved(request, tmp_path):
    """Each table as CSV, and as Excel saves it after opening that."""

    def typed(cell):
        return float(cell) if cell.replace(".", "", 1).isdigit() else cell

    def save(text):
        text = (FAULTS / text).read_text() if text.endswith(".csv") else text
        if request.param == "csv":
            return write(tmp_path, text, "table.csv")
        return workbook(tmp_path / "table.xlsx", Data=[list(map(typed, row)) for row in csv.reader(io.StringIO(text))])

    return save


def ids(path, network, links=False):
    notices = []
    return read_ids(read_sheets(path), network, links, notices), " ".join(notices)


def sites(path, network):
    faults, notices = [], []
    found = parse_sites(read_sheets(path), network, faults, notices).sites
    if faults:
        raise hc.InputError(*faults)
    return [(site.kind, site.id, site.cost, site.status) for site in found], " ".join(notices)


def values(path, network, column="weight"):
    notices = []
    return parse_values(read_sheets(path), network, column, notices), " ".join(notices)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("hydrants_gis_id_column.csv", "read the column 'node' as the node. Columns that are not used: id, street"),
        ("OBJECTID,Model ID,Zone\n3,4,1\n6,5,2\n", "'Model ID'"),
        (",Junction,Elevation (m)\n1,4,2\n2,5,3\n", "one without a header"),
        ("fid,HydrantID,NearestNode\n1,H-7,4\n2,H-9,5\n", "'NearestNode'"),
        ("id,name\n4,Mill Lane\n5,Church Road\n", "'id'"),
        ("# exported 2026, by hand\nnode\n# north\n4\n5\nTotal: 2\n", "a total: line 6"),
        ("node,street\n4,Mill Lane\n,Low Road\n5,\n4,Mill Lane\n", "no node: line 3"),
        ("4\n5\n4\n", "repeated, and count once: 4 (lines 1, 3)"),
        ("# hydrants\n4.0\n5.00\n", "comment"),
    ],
)
def test_the_column_of_ids_is_chosen_by_header_and_cells(saved, text, said):
    found, notices = ids(saved(text), NUMBERED)
    assert set(found) == {"4", "5"} and said in notices


@pytest.mark.parametrize(
    "text", ["flextable_label.csv", "Tap,Street\nJ4,Mill\nJ5,Low\n", "Hydrant,Tap\nH1,J4\nH2,J5\n"]
)
def test_a_column_of_names_is_found_under_any_header(saved, text):
    found, notices = ids(saved(text), NAMED)
    assert found == ["J4", "J5"] and ("'Label'" in notices or "'Tap'" in notices)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,node\n3,4\n6,5\n", "'id' and 'node' could each hold"),
        ("id,tap\n1,4\n2,5\n", "'id' and 'tap' could each hold"),
        ("id,label\n1,4\n2,5\n", "'id' and 'label' could each hold"),
        ("id,node\n1,44\n2,55\n", "'id' and 'node' could each hold"),
        ("id,turns\nH1,4\nH2,5\n", "'id' and 'turns' could each hold"),
        ("id,node\n1,4\n2,55\n", "line 3: .* no node '55'"),
        ("node\n4\n#N/A\n", "line 3: .* no node '#N/A'"),
        ("Junctions\n4\n5\n", "could be the header"),
    ],
)
def test_a_list_that_could_mean_two_things_is_refused(saved, text, cause):
    with pytest.raises(hc.InputError, match=cause):
        ids(saved(text), NUMBERED)


def test_a_number_means_an_id_only_if_it_can_mean_no_other(tmp_path):
    network = read(tmp_path, "link,from,to\na,007,04\nb,04,4\nc,4,1E5\n", "links.csv")
    found, notices = ids(write(tmp_path, "7\n1.00E+05\n4\n", "ids.txt"), network)
    assert found == ["007", "1E5", "4"] and "7 as 007" in notices
    with pytest.raises(hc.InputError, match=r"no node '4\.0'"):
        ids(write(tmp_path, "4.0\n", "ids.txt"), network)


def test_a_valve_layer_gives_links_or_nodes(saved):
    layer = saved(",link,node\n0,5,4\n1,8,3\n")
    assert (ids(layer, NUMBERED, links=True)[0], ids(layer, NUMBERED)[0]) == (["5", "8"], ["4", "3"])


@pytest.mark.parametrize(
    "text",
    [
        "sites_cost_unit.csv",
        "type,id,Cost (USD),status\nsensor,R1,1200,\nvalve,P1,4500,\n",
        'id,unit_cost\nR1,"$1,200.00"\nP1,"$4,500"\nTotal,"$5,700.00"\n',
        'Device type,Site ID,Installed price\n,,(EUR)\nsensor,R1,"1.200,00 €"\nvalve,P1,4.500 €\n,,5700\n',
        "id,node,link,cost\n1,R1,,1200\n2,,P1,4500\n",
        "ID,Label,Cost centre,CostUSD\n31,R1,7,1200\n32,P1,7,4500\n",
        "Valve ID,Label,cost\nV-1,R1,1200\nV-2,P1,4500\n",
    ],
)
def test_prices(saved, text):
    found, notices = sites(saved(text), NAMED)
    assert found == [("sensor", "R1", 1200, None), ("valve", "P1", 4500, None)] and "as the cost" in notices


def test_a_valve_layer_with_a_status(saved):
    found, notices = sites(saved("wntr_layer_status.csv"), NAMED)
    assert found == [("valve", "P1", None, "existing"), ("valve", "P8", None, "existing")] and "as a valve" in notices


def test_row_numbers_are_no_sites(saved):
    found, notices = sites(saved("id,pipe,cost\n1,7.0,5\n2,8,6\n3,8,6\n"), NUMBERED)
    assert {site[:3] for site in found} == {("valve", "7", 5), ("valve", "8", 6)} and "valve 8 (lines 3, 4)" in notices


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,capital cost,running cost\nR1,1,2\n", "could each be the cost"),
        ("id,status,Outlay\nR1,required,$5\n", "'Outlay' holds money"),
        ("id,Cost ($/m)\nP1,5\n", "is a rate"),
        ("id,cost\nR1,$5\nP1,€5\n", "line 3: the prices are in"),
        ("id,cost\nR1,5\n,7\n", "line 3: a row must name exactly one"),
        ("link,node,status\nP1,J5,existing\n", "the node 'J5' and the link 'P1'"),
    ],
)
def test_no_price_is_guessed_or_dropped(saved, text, cause):
    with pytest.raises(hc.InputError, match=cause):
        sites(saved(text), NAMED)


def test_the_connections_of_a_node_add_up(saved):
    found, notices = values(saved("weights_per_connection.csv"), NAMED)
    assert (found["J2"], found["J3"]) == (12, 4) and "added up: J2 (lines 2, 3, 4)" in notices


@pytest.mark.parametrize(
    "text", ["node,likelihood\n4,80%\n5,20 %\nTotal,100%\n", "id,Source node,Probability (%)\n1,4,80\n2,5,20\n"]
)
def test_percentages(saved, text):
    assert values(saved(text), NUMBERED, "likelihood")[0] == {"4": 0.8, "5": 0.2}


def test_a_number_among_percentages_is_refused(saved):
    with pytest.raises(hc.InputError, match="line 3: '20' stands among percentages"):
        values(saved("node,likelihood\n4,80%\n5,20\n"), NUMBERED, "likelihood")


@pytest.mark.parametrize(
    "text",
    [
        "link,from,to,Travel time (min)\na,1,2,30\nb,2,3,1.5\n",
        "link,from,to,travel_time_h\na,1,2,0.5\nb,2.0,3,90 s\n",
        "link,from,to,travel_time\n-,-,-,min\n# north zone, 2026\na,1,2,30\nb,2,3,1.5\nTotal,,,31.5\n",
        "id,Pipe,Start Node,Stop Node,Travel Time\n1,a,1,2,0:30:00\n2,b,2,3,0:01:30\n",
    ],
)
def test_travel_times(saved, text):
    network = hc.read_network(saved(text))
    assert (network.link_ids, network.node_ids, network.volume.tolist()) == (("a", "b"), ("1", "2", "3"), [1800, 90])


@pytest.mark.parametrize(("unit", "cell", "cause"), [("min", "1:30", "hours or minutes"), ("m", "5", "unit 'm'")])
def test_a_doubtful_time_is_refused(saved, unit, cell, cause):
    with pytest.raises(hc.InputError, match=cause):
        hc.read_network(saved(f"link,from,to,Travel time ({unit})\na,1,2,{cell}\n"))


def test_a_workbooks_cells_mean_what_excel_shows(tmp_path):
    path = tmp_path / "book.xlsx"
    rows = [
        ["link", "from", "to", "time"],
        ["a", 7, 1.1, datetime.time(0, 30)],
        ["b", "1.10", 3, datetime.timedelta(1)],
    ]
    network = hc.read_network(workbook(path, {"B2": "000", "C2": "0.00"}, Links=rows))
    assert (network.node_ids, network.volume.tolist()) == (("007", "1.10", "3"), [1800, 86_400])
    workbook(path, {"B2": "0%", "B3": "0%"}, Odds=[["node", "likelihood (%)"], [4, 0.8], [5, 0.205]])
    assert values(path, NUMBERED, "likelihood")[0] == pytest.approx({"4": 0.8, "5": 0.205})
    workbook(path, {"B2": "0"}, People=[["node", "weight"], [4, 1.234]])
    assert values(path, NUMBERED)[0] == {"4": 1.234}


def test_merged_cells_hidden_rows_and_formulas(tmp_path):
    path = workbook(tmp_path / "book.xlsx", Sites=[["id", "status", "cost"], ["P1", "existing"], ["P2"]])
    book = openpyxl.load_workbook(path)
    book["Sites"].merge_cells("B2:B3")
    book["Sites"].row_dimensions[3].hidden = True
    book.save(path)
    found, notices = sites(path, NAMED)
    assert [site[3] for site in found] == ["existing"] * 2 and "hidden or filtered out were read too: 3" in notices
    book["Sites"]["C2"] = "=2*3"
    book.save(path)
    with pytest.raises(hc.InputError, match="sheet 'Sites', line 2: a formula here has no saved result"):
        sites(path, NAMED)


def test_one_workbook_serves_several_options_unless_two_sheets_fit(tmp_path):
    prices, people = [["id", "cost"], ["R1", 0.5]], [["node", "population"], ["J2", 9]]
    path = workbook(tmp_path / "book.xlsx", Notes=[["Draft"]], Prices=prices, People=people)
    found = run_json("design", BASE, "--sites", path, "--weights", path, "--start-window", "1s")
    assert found["settings"]["weights"] == {"J2": 9} and found["settings"]["sites"][0]["cost"] == 0.5
    assert any("sheet 'People' was read" in notice for notice in found["notices"])
    errors = run("inspect", BASE, "--vulnerable", f"@{path}", status=2).stderr
    assert "sheet 'Prices' and book.xlsx, sheet 'People' could each be meant" in errors


def test_a_damaged_workbook_gets_a_message(tmp_path):
    data = workbook(tmp_path / "book.xlsx", Ids=[["J2"]]).read_bytes()
    for damaged in (data[: len(data) // 2], data.replace(b"xl/workbook.xml", b"xl/workbook.bin")):
        assert "Save the sheet" in run("inspect", write(tmp_path, damaged, "bad.xlsx"), status=2).stderr


@pytest.mark.parametrize(
    "text",
    [
        "id,Customers,population\n1,5,100\n2,4,200\n",
        "node,Meters,population\n1,20,100\n2,3,200\n",
        "address,node,population\n#12 Main St,1,100\nTotal Fitness,2,200\nTotal,,300\n",
        "node,population,notes\n1,100,\n2,200,\nTotal,300,as of May\n",
    ],
)
def test_other_columns_do_not_pass_for_ids_comments_or_totals(saved, text):
    assert values(saved(text), NUMBERED)[0] == {"1": 100, "2": 200}


@pytest.mark.parametrize(
    "text",
    [
        "type,id,cost,Nearest node\nvalve,P2,100,J3\n",
        "Label,Start Node,Stop Node,Cost\nP2,J2,J3,100\n",
        "Pipe ID,Type,Cost\nP2,PVC,100\n",
    ],
)
def test_a_pipes_attributes_are_not_its_site(saved, text):
    assert sites(saved(text), NAMED)[0] == [("valve", "P2", 100, None)]


@pytest.mark.parametrize(
    ("reader", "text", "cause"),
    [
        (sites, "type,id,cost,Nearest node\nvalve,1,100,5\nvalve,2,200,6\n", "'id' and 'Nearest node' could each"),
        (sites, "node,cost\n1,1.200 €\n2,950 €\n", "ambiguous"),
        (values, "node,Population served,Value\n1,200,350000\n", "could each be the weight"),
        (values, "name,node,weight\nMill,1,2\nTotal,1,2\n", "could mark a total"),
        (values, "node,Weight (%)\n1,80%\n2,0.5\n", "among percentages"),
    ],
)
def test_what_could_be_a_thousand_times_off_or_another_column_is_refused(saved, reader, text, cause):
    with pytest.raises(hc.InputError, match=cause):
        reader(saved(text), NUMBERED)


def test_links_with_odd_names_and_a_repeated_row(saved):
    network = hc.read_network(saved("FACILITYID,US Node,DS Node,Min travel time\nSUM-1,A,B,30\n#2,B,C,5\n#2,B,C,5\n"))
    assert (network.link_ids, network.volume.tolist()) == (("SUM-1", "#2"), [30, 5])
    assert "repeated, and count once: #2" in " ".join(network.notices)


def test_a_unit_in_a_cells_format_counts(tmp_path):
    path = workbook(tmp_path / "book.xlsx", {"D2": '0 "min"'}, Links=[["link", "from", "to", "time"], ["a", 1, 2, 30]])
    assert hc.read_network(path).volume.tolist() == [1800]
    prices = [["id", "cost"], ["J1", 1.125], ["J2", 1200]]
    workbook(path, {"B2": "[$$-409]#,##0", "B3": '"$"#,##0.00'}, Sites=prices)
    assert [site[2] for site in sites(path, NAMED)[0]] == [1.125, 1200]
    workbook(path, {"B2": "[$$-409]#,##0", "B3": "[$€-2] #,##0"}, Sites=prices)
    with pytest.raises(hc.InputError, match="the prices are in"):
        sites(path, NAMED)

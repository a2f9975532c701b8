"""Files as other programs export them."""

import zipfile
from pathlib import Path

import openpyxl
import pytest

from osm_gym import GuessWarning, InputError, load_graph, save_graph
from osm_gym.graphs.options import origin_flags

EXPORTS = Path(__file__).parents[1] / "samples" / "exports"


def test_refunds_and_blanks_are_counted():
    options = {"columns": "type=zone,offline=depot,weight=fare"}
    with pytest.raises(InputError, match=r"line 3: the weight -7.5 is negative.*2 rows cannot.*--skip-bad-rows"):
        load_graph(EXPORTS / "refund.csv", **options)
    graph = load_graph(EXPORTS / "refund.csv", skip_bad_rows=True, **options)
    assert graph.weights.data.tolist() == [7.5, 5] and graph.offline_labels == ("north",)
    assert "1 row left out (offline vertex missing); 1 row left out (weight negative)" in graph.describe()
    assert load_graph(**graph.origin) == graph and "--skip-bad-rows" in origin_flags(graph.origin)
    with pytest.raises(InputError, match=r"remove the row\. 2 rows cannot be used"):
        load_graph(EXPORTS / "blank-cells.csv", columns="type=start_station_id,offline=end_station_id")


def test_bad_rows_are_found_in_the_whole_file(read):
    faults = {10: ",x,1", 3_000: "gone,x,free", 5_000: "gone,x,", 7_000: "gone,x,1,2", 9_000: "gone,x,-1"}
    text = "\n".join(["type,offline,weight", *(faults.get(row, f"t{row},x,2") for row in range(10_000))])
    with pytest.raises(InputError, match="5 rows cannot be used"):
        read(text)
    assert read(text, skip_bad_rows=True).shape == (9_995, 1)
    assert read("type,offline\nNA,x\nEU,x\n").type_labels == ("NA", "EU")
    with pytest.raises(InputError, match="is negative"):
        read("type,offline,weight\na,x,-1\n", skip_bad_rows=True)


def test_a_matrix_with_numbers_for_labels(tmp_path):
    path = EXPORTS / "numbered-matrix.csv"
    with pytest.warns(GuessWarning, match="look like ids.*--matrix-labels"):
        guessed = load_graph(path, matrix=True)
    save_graph(guessed.replace(rates=2), tmp_path / "graph.osmg")
    assert "look like ids" in load_graph(tmp_path / "graph.osmg").cautions[0]
    bare, labelled = (load_graph(path, matrix=True, matrix_labels=choice) for choice in (False, True))
    assert bare == guessed and not bare.cautions and "--no-matrix-labels" in origin_flags(bare.origin)
    assert labelled.weights.toarray().tolist() == [[3.5, 1.5], [2.5, 4.5]] and labelled.type_labels == ("501", "502")


def test_one_number_settles_the_thousands_mark_of_all(read):
    assert load_graph(EXPORTS / "thousands.csv").capacities.tolist() == [1_200, 8]
    assert read("type;offline;weight\na;x;1.200\nb;x;1.234,5\nc;x;2.000.000\n").weights.data.tolist() == [
        1_200,
        1_234.5,
        2e6,
    ]
    with pytest.raises(InputError, match="decimal or thousands"):
        read('type,offline,capacity\na,x,"1,200"\nb,y,3\n', skip_bad_rows=True)


def test_formulas(tmp_path):
    with pytest.raises(InputError, match=r"row 3: .*Open the workbook"):
        load_graph(EXPORTS / "uncomputed-formula.xlsx", skip_bad_rows=True)
    assert load_graph(EXPORTS / "uncomputed-formula.xlsx", ignore_weights=True).n_edges == 3
    assert load_graph(EXPORTS / "array-formula.xlsx").type_labels == ("a", "b")
    book = openpyxl.Workbook()
    for row in ["type", "offline", "weight"], ["a", "x", "=2*3"]:
        book.active.append(row)
    book.save(tmp_path / "graph.xlsx")
    with pytest.raises(InputError, match="no stored result"):
        load_graph(tmp_path / "graph.xlsx")


def test_one_computed_formula_does_not_vouch_for_the_rest(tmp_path):
    with zipfile.ZipFile(EXPORTS / "uncomputed-formula.xlsx") as old, zipfile.ZipFile(tmp_path / "g.xlsx", "w") as new:
        for name in old.namelist():
            data = old.read(name).replace(b"<f>2*3</f><v>0</v>", b"<f>2*3</f>").replace(b' fullCalcOnLoad="1"', b"")
            new.writestr(name, data.replace(b'"C2"><v>', b'"C2"><f>2-1</f><v>'))
    with pytest.raises(InputError, match="row 3: the formula has no stored result"):
        load_graph(tmp_path / "g.xlsx")


@pytest.mark.parametrize(
    ("name", "weights"), [("exponent.gml", [0.5, 2e-5]), ("default-for-all.graphml", [5]), ("unsigned.mtx", [3, 4])]
)
def test_weights_as_other_libraries_write_them(name, weights):
    assert load_graph(EXPORTS / name).weights.data.tolist() == weights

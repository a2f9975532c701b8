"""Tables of bids and lists of queries, as people keep them."""

import pytest

import osm_gym
from osm_gym import InputError

HEADER = "advertiser,keyword,bid,budget\n"
ROWS = "acme,red shoes,0.9,2000\nacme,boots,0.8,\nzenith,red shoes,0.7,1250.5\n"
BIDS = [[0.9, 0.7], [0.8, 0]]


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (tmp_path / "bids.csv").write_text(text, encoding="utf-8")
        return osm_gym.load_graph(tmp_path / "bids.csv", **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        HEADER + 'acme,red shoes,$0.90,"$2,000"\nacme,boots,$0.80,\nzenith,red shoes,$ 0.70,"$1,250.50"\n',
        HEADER.replace(",", ";") + "acme;red shoes;0,9 €;2000 €\nacme;boots;0,8 €;\nzenith;red shoes;0,7€;1.250,50 €\n",
        HEADER + ROWS.replace("0.8,", "0.8,NA"),
        HEADER + ROWS.replace("0.8,", "0.8,-"),
        "Campaign,Keyword,Max CPC,Daily budget\n" + ROWS,
    ],
)
def test_a_table_of_bids_is_read_without_a_guess(load, text):
    graph = load(text)
    assert (graph.weights.toarray().tolist(), graph.budgets.tolist(), graph.cautions) == (BIDS, [2000, 1250.5], ())


@pytest.mark.parametrize(
    ("rows", "options", "reason"),
    [
        (ROWS.replace("0.9", "$0.9").replace("0.7", "€0.7"), {}, "line 4: .* another currency"),
        (ROWS.replace("2000", "-$2000"), {}, "negative"),
        (ROWS.replace("2000", "NA"), {}, "'acme' has no budget"),
        (ROWS, {"capacities": 1}, "both budgets and capacities"),
        (ROWS, {"durations": 0.1}, "--columns budget="),
    ],
)
def test_a_bad_table_of_bids_is_refused(load, rows, options, reason):
    with pytest.raises(InputError, match=reason):
        load(HEADER + rows, **options)


def test_the_budget_column_can_be_left_unused_as_errors_advise(load):
    graph = load(HEADER + ROWS, columns={"budget": None})
    assert (graph.weights.toarray().tolist(), graph.budgets) == (BIDS, None)


def test_bids_under_an_unknown_name_are_not_dropped(load):
    with pytest.warns(UserWarning, match="offer price taken as the weight"):
        assert load("advertiser,keyword,offer price,budget\n" + ROWS).weights.toarray().tolist() == BIDS


def test_a_third_column_called_budget_is_the_weight(load):
    with pytest.warns(UserWarning, match="budget taken as the weight"):
        graph = load("project,team,budget\nbridge,north,200\ntunnel,south,300\n")
    assert (graph.weights.toarray().tolist(), graph.budgets) == ([[200, 0], [0, 300]], None)


def test_a_column_called_b_is_not_the_bid(load):
    with pytest.warns(UserWarning, match="c taken as the weight"):
        assert load("a,b,c\n1,7,2\n2,8,3\n", budgets=5, columns={"type": "a"}).offline_labels == ("7", "8")


@pytest.mark.parametrize(
    ("text", "options", "caution"),
    [
        ("acme,boots,0.8\nzenith,boots,0.7\n", {"budgets": 3}, "type=2,offline=1"),
        ("advertiser,keyword,weight\nacme,boots,0.8\nzenith,boots,0.7\n", {}, "type=keyword,offline=advertiser"),
        ("keyword,acme,zenith\nboots,0.8,0.7\nbudget,2,3\n", {"matrix": True}, "budget taken as a type"),
    ],
)
def test_a_likely_misreading_warns(load, text, options, caution):
    with pytest.warns(UserWarning, match=caution):
        load(text, **options)


@pytest.mark.parametrize(
    ("line", "label"),
    [('27" monitor', None), ("c #minor", None), ("lost episode guide", None), ('"shoes, red"', "shoes, red")],
)
def test_one_odd_query_does_not_split_the_others(tmp_path, line, label):
    (tmp_path / "queries.txt").write_text(f"{line}\nred shoes\nboots\ncheap red shoes\n")
    labels = [row.label for row in osm_gym.read_log(tmp_path / "queries.txt").rows()]
    assert labels == [label or line, "red shoes", "boots", "cheap red shoes"]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Keywords\nred shoes\nboots\n", {}),
        ("search term\nred shoes\nboots\n", {}),
        ("keyword\nred shoes\nboots\n", {"type": "keyword"}),
        ("red shoes\nboots\n", {"type": 1}),
        ("time,user,keyword\n2024-01-01 08:00,u1,red shoes\n2024-01-01 09:00,u2,boots\n", {}),
    ],
)
def test_the_queries_are_found(tmp_path, text, options):
    (tmp_path / "queries.txt").write_text(text)
    assert [row.label for row in osm_gym.read_log(tmp_path / "queries.txt", **options).rows()] == ["red shoes", "boots"]


def test_queries_that_look_like_times_get_the_fix(tmp_path):
    (tmp_path / "queries.txt").write_text("iphone 5\niphone 6\n")
    with pytest.raises(InputError, match="put it in quotes"):
        osm_gym.read_log(tmp_path / "queries.txt")


@pytest.mark.parametrize("cell", ["3", "high"])
def test_a_result_from_before_budgets_reruns_without_them(tmp_path, cell):
    path = tmp_path / "edges.csv"
    path.write_text("type,offline,weight\na,x,1\nb,x,2\n")
    result = osm_gym.compare(str(path), "greedy", episodes=20)
    path.write_text(f"type,offline,weight,budget\na,x,1,{cell}\nb,x,2,{cell}\n")
    for again in (result.rerun(), result.rerun(vary={"noise": [0]})):
        assert again.rows[0]["ratio"] == result.rows[0]["ratio"]

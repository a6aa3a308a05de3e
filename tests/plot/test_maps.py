import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import dsgpu
from dsgpu import Graph, InputError, plot

TRIPS = Graph.from_pandas(pd.DataFrame({"from": list("abca"), "to": list("bcaa"), "count": [1, 100, 9, 5]}))
PLACES = pd.DataFrame({"x": [5, 2, 0, 1], "y": [6, 3, 0, 7]}, index=list("dcab"))


@pytest.fixture(autouse=True)
def _closed():
    yield
    plt.close("all")


def lines_of(figure):
    drawn = figure.axes[0].collections[0]
    return [line.tolist() for line in drawn.get_segments()], np.array(drawn.get_linewidths())


@pytest.mark.parametrize(
    "positions", [PLACES, PLACES.iloc[1:], PLACES.T.to_dict("list"), PLACES.loc[list("abc")].to_numpy()]
)
def test_each_edge_joins_its_own_places_and_heavier_ones_are_wider_and_on_top(positions):
    lines, widths = lines_of(plot.flows(TRIPS, positions))
    assert lines == [[[0, 0], [1, 7]], [[2, 3], [0, 0]], [[1, 7], [2, 3]]] and (np.diff(widths) > 0).all()


def test_a_result_is_drawn_on_the_given_axes(device):
    result = dsgpu.sparsify(dsgpu.generators.complete(60).to(device), 0.7, rng=0)
    figure, ax = plt.subplots()
    assert plot.flows(result, np.random.default_rng(0).random((60, 2)), ax=ax) is figure
    assert len(lines_of(figure)[0]) == result.graph.m < 600


def test_north_is_up_and_lines_go_the_short_way_round():
    places = pd.DataFrame({"name": list("xy"), "Latitude": [10, 20], "Longitude": [170, -175]})
    lines, _ = lines_of(plot.flows(Graph.from_edges([0], [1]), places))
    assert lines == [[[170, 10], [185, 20]], [[-190, 10], [-175, 20]]]


def test_no_edges_and_too_many(monkeypatch):
    assert lines_of(plot.flows(Graph.from_edges([0], [0]), pd.DataFrame({"lat": [1], "lon": [2]})))[0] == []
    monkeypatch.setattr("dsgpu.plot.maps._MOST_LINES", 1)
    with pytest.warns(dsgpu.DsgpuWarning, match="1 heaviest of 3"):
        assert lines_of(plot.flows(TRIPS, PLACES))[0] == [[[1, 7], [2, 3]]]


@pytest.mark.parametrize(
    ("positions", "cause"),
    [
        (PLACES.iloc[:3], "lacks 1"),
        ({"a": (0, 0)}, "lacks 2"),
        (np.zeros((3, 3)), "shape"),
        ([[0, 0], [1, np.nan], [2, 2]], "vertex 1"),
        ([["a", "b"]] * 3, "numbers"),
    ],
)
def test_bad_positions_are_named(positions, cause):
    with pytest.raises(InputError, match=cause):
        plot.flows(TRIPS, positions)

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.path import Path
from matplotlib.transforms import Bbox
from pyomo.network import Arc, Port

import drmodels as dr
from drmodels import blocks, plots
from drmodels.plots.canvas import detached
from drmodels.plots.layers import lay_out
from drmodels.plots.routes import lines


@pytest.mark.parametrize("plant", dr.plants.PLANTS.values(), ids=dr.plants.PLANTS)
def test_each_plant_has_all_its_meters_and_nothing_overlaps(plant):
    ax = plots.flowsheet(plant.instruments(), plant.build(), ax=detached())
    ax.figure.canvas.draw()
    words = " ".join(text.get_text() for text in ax.texts).split()
    assert all(instrument.tag in words for instrument in plant.instruments())
    assert min(text.get_size() for text in ax.texts) > 7.5
    boxes = [text.get_window_extent().padded(-1) for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    pipes = [ax.transData.transform_path(path) for path in ax.collections[0].get_paths()]
    assert not any(pipe.intersects_bbox(box, filled=False) for pipe in pipes for box in boxes)
    assert not any(a.intersects_path(b, filled=False) for a, b in itertools.combinations(pipes, 2))


def test_a_biased_meter_is_marked_and_its_tag_stays_text():
    m = pyo.ConcreteModel()
    m.a, m.b, m.c = blocks.Stream(), blocks.Stream(), blocks.Stream()
    m.tee = blocks.Splitter(m.a, [m.b, m.c])
    meters = [
        dr.Instrument("Débit $a_{$", "a.flow", sigma=1, bias="offset"),
        dr.Instrument("FT2", "b.flow", sigma=1),
        dr.Instrument("FT3", "c.flow", sigma=1),
    ]
    result = dr.reconcile(m, {"Débit $a_{$": 120, "FT2": 60, "FT3": 40}, meters)
    ax = plots.flowsheet(result, m, ax=detached())
    ax.figure.canvas.draw()
    marks = {text.get_text()[2:]: text.get_text()[0] for text in ax.texts}
    assert (marks["Débit $a_{$"], marks["FT2"], marks["FT3"]) == ("▲", "●", "●")


def test_own_blocks_joined_by_arcs_are_drawn_and_no_meter_is_lost():
    m = pyo.ConcreteModel()
    m.ambient = pyo.Var()
    m.tank = pyo.Block([1, 2])
    for tank in m.tank.values():
        tank.flow, tank.level = pyo.Var(), pyo.Var()
        tank.port = Port(initialize={"flow": tank.flow})
    m.pipe = Arc(source=m.tank[1].port, destination=m.tank[2].port)
    reads = {"FT": m.tank[1].flow, "LT": "tank[2].level", "TT": "ambient"}
    ax = plots.flowsheet([dr.Instrument(*pair) for pair in reads.items()], m, ax=detached())
    words = " ".join(text.get_text() for text in ax.texts).split()
    assert {"tank[1]", "tank[2]", "pipe", "FT", "LT"} <= set(words)
    assert ax.get_legend().get_texts()[-1].get_text() == "On no stream or unit: TT"


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=1, max_size=10))
def test_in_any_graph_each_line_joins_its_ends_and_passes_through_no_node(edges):
    nodes = [(0.3, 0.3, 0.25)] * 6
    layout = lay_out(nodes, edges, [(0.03, 0.5, 0.3)] * len(edges))
    centres = np.column_stack([layout.x, layout.y])[:6]
    boxes = [Bbox([centre - (0.3, 0.125), centre + (0.3, 0.125)]) for centre in centres]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for (source, end), line in zip(edges, lines(layout, edges, nodes), strict=True):
        assert boxes[source].padded(1e-6).contains(*line[0])
        assert boxes[end].padded(1e-6).contains(*line[-1])
        assert not any(Path(line).intersects_bbox(b.padded(-0.01), filled=False) for b in boxes)

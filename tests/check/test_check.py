import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drmodels as dr
from drmodels.plants import chiller_loop, eo_loop
from tests.blocks.scipy_solver import solve
from tests.plants.test_chiller_loop import steady_state, true_readings
from tests.reference.problems import PROBLEMS, arguments, names

SPLIT = ["feed = top + bottom"]
COLUMN = ["F = D + B", "F*z = D*x + B*y"]


def meters(*tags, **options):
    return [dr.Instrument(tag, **options) for tag in tags]


@pytest.mark.parametrize("read", [True, False], ids=["readings", "none"])
@pytest.mark.parametrize("name", names("reconciliation"))
def test_published_networks(name, read):
    given, expected = arguments(name), PROBLEMS[name]["recomputed"]
    found = dr.check(**given | ({} if read else {"readings": None}))
    assert set(found.unobservable) == set(expected.get("unobservable", []))
    assert set(found.nonredundant) == set(expected["nonredundant"])
    assert found.redundancy == expected["dof"]


@given(st.data())
def test_a_network_against_its_ranks(data):
    pairs = st.tuples(st.integers(0, 4), st.integers(0, 4)).filter(lambda p: p[0] != p[1])
    streams = data.draw(st.lists(pairs, min_size=3, max_size=9))
    measured = sorted(data.draw(st.sets(st.integers(0, len(streams) - 1), min_size=1)))
    matrix = np.array([[(b == n) - (a == n) for a, b in streams] for n in range(5)])
    matrix = matrix[matrix.any(axis=1)]
    equations = [
        " + ".join(f"({a})*f{k}" for k, a in enumerate(row) if a) + " = 0" for row in matrix
    ]
    model = dr.model_from_equations(dict(enumerate(equations)))
    found = dr.check(model, meters(*(f"f{k}" for k in measured)))

    def rank(columns):
        return np.linalg.matrix_rank(matrix[:, sorted(columns)]) if columns else 0

    free = set(range(len(streams))) - set(measured)
    assert set(found.unobservable) == {f"f{k}" for k in free if rank(free - {k}) == rank(free)}
    assert set(found.nonredundant) == {f"f{k}" for k in measured if rank(free | {k}) == rank(free)}
    assert found.redundancy == np.linalg.matrix_rank(matrix) - rank(free)
    assert len(found.dependent) == len(matrix) - np.linalg.matrix_rank(matrix)


@pytest.mark.parametrize("start", [None, 0.0, 1.0])
def test_start_values_at_a_special_point_do_not_matter(start):
    model = dr.model_from_equations(COLUMN, start=dict.fromkeys("FDBxyz", start))
    found = dr.check(model, meters(*"Fxyz"))
    assert (found.unobservable, found.redundancy, found.dependent) == ((), 0, {})
    assert found.nonredundant == tuple("Fxyz")
    assert [variable.value for variable in model.component_data_objects(pyo.Var)] == [start] * 6


def test_readings_of_an_idle_plant_do_not_matter():
    readings = {"F": 0.0, "x": 0.5, "y": 0.5, "z": 0.5}
    assert not dr.check(dr.model_from_equations(COLUMN), meters(*"Fxyz"), readings).unobservable


def test_dependent_equations_name_their_sources():
    model = dr.model_from_equations({"a": "x = y", "b": "y = z", "c": "u = v", "all": "x = z"})
    [(name, others)] = dr.check(model, meters("x", "z")).dependent.items()
    assert {name, *others} == {"a", "b", "all"}


@pytest.mark.parametrize("equations", [["x = y", "x = y + 1"], ["x*y = 1", "x*y = 2"]])
def test_contradictions_are_named(equations):
    with pytest.raises(dr.InputError, match="contradict") as caught:
        dr.check(dr.model_from_equations(equations), meters("x"))
    assert all(equation in str(caught.value) for equation in equations)


def test_a_tag_with_no_reading_is_unmeasured():
    readings = pd.DataFrame({"feed": [10, 11], "top": [4, np.nan], "bottom": np.nan})
    found = dr.check(dr.model_from_equations(SPLIT), meters(*readings), readings)
    assert found.nonredundant == ("feed", "top")
    assert found.classes["bottom"] == "observable"
    assert "1 of 2 windows lack" in str(found)


def test_open_biases_come_with_their_remedy():
    model, tags = dr.model_from_equations(SPLIT), ["feed", "top", "bottom"]
    found = dr.check(model, meters(*tags, bias="gain"))
    assert set(found.unidentifiable) == {(tag, "gain") for tag in tags}
    assert "Trust one" in found.unidentifiable["top", "gain"]
    assert not dr.check(model, meters("feed") + meters(*tags[1:], bias="gain")).unidentifiable
    assert not dr.check(model, meters(*tags, bias="gain", gain_sigma=0.02)).unidentifiable
    assert not dr.check(model, meters("feed", bias="both") + meters(*tags[1:])).unidentifiable
    assert (
        len(dr.check(model, meters("feed") + meters(*tags[1:], bias="offset")).unidentifiable) == 2
    )


def test_parameters_are_judged_for_the_windows_there_are():
    model = dr.model_from_equations(["y = a*exp(b*x)"], start={"a": 0, "b": 0})
    instruments = [dr.Instrument("x", sigma=0), dr.Instrument("y")]

    def lost(x, **options):
        readings = None if x is None else pd.DataFrame({"x": x, "y": 1.0})
        found = dr.check(model, instruments, readings, parameters=["a", "b"], **options)
        return set(found.unidentifiable)

    assert lost(None) == lost([1.0] * 50 + [2.0] + [1.0] * 50) == set()
    assert lost([1.0]) == lost([1.0] * 9) == lost([1.0] * 9, window="all") == {"a", "b"}
    product = dr.model_from_equations(["y = a*b*x + c"])
    assert set(dr.check(product, instruments, parameters=list("abc")).unidentifiable) == {"a", "b"}


def test_modes_of_a_switched_plant():
    model = dr.model_from_equations({"open": "x = y", "shut": "y = 0", "tail": "u = x"})
    switches = [dr.Switch("run", on="open", off="shut")]
    readings = pd.DataFrame({"y": [5, 5, 0], "run": [1, 1, 0]})
    found = dr.check(model, meters("y"), readings, switches=switches)
    assert found.unobservable == found.nonredundant == ()
    assert "Unobservable in some modes of the plant: x and u" in str(found)
    assert dr.check(model, meters("y"), switches=switches).nonredundant == ("y",)


@pytest.mark.parametrize("build", [eo_loop.build, eo_loop._flowsheet], ids=["started", "bare"])
def test_eo_loop_without_readings(build):
    found = dr.check(build(), eo_loop.instruments())
    assert (found.unobservable, found.redundancy) == ((), 21)


@pytest.mark.parametrize("seed", [3, *(pytest.param(k, marks=pytest.mark.slow) for k in range(3))])
def test_eo_loop_with_fewer_meters_is_not_judged_at_no_flow(seed):
    solve(truth := eo_loop.build(), eo_loop.operating_point())
    kept = np.random.default_rng(seed).random(42) < 0.7
    instruments = [meter for meter, keep in zip(eo_loop.instruments(), kept, strict=True) if keep]
    true = {i.tag: pyo.value(truth.find_component(i.variable)) for i in instruments}
    result = dr.reconcile(truth, true, instruments)
    for build, readings in (eo_loop.build, true), (eo_loop.build, None), (eo_loop._flowsheet, None):
        found = dr.check(build(), instruments, readings)
        assert found.redundancy == result.redundancy
        assert set(found.unobservable) == set(
            result.classes.columns[result.classes.iloc[0] == "unobservable"]
        )


def test_chiller_loop_with_each_chiller_running():
    readings = pd.DataFrame([true_readings(steady_state(k)) for k in (1, 2)] * 30)
    readings = readings.assign(RUN1=[1, 0] * 30, RUN2=[0, 1] * 30)
    given = {
        "model": chiller_loop.build(),
        "readings": readings,
        "instruments": chiller_loop.instruments(),
        "switches": chiller_loop.switches(),
    }
    found, result = dr.check(**given), dr.reconcile(**given)
    assert not found.unidentifiable
    assert set(found.nonredundant) == set(result.scores.columns[result.scores.isna().all()])
    assert found.redundancy in set(result.windows["redundancy"])


def test_it_renders_as_text_and_html():
    found = dr.check(dr.model_from_equations(SPLIT), [dr.Instrument("<b>", "feed")])
    assert "Unobservable: top and bottom" in str(found)
    assert "Nothing can check &lt;b&gt;" in found._repr_html_()


def test_the_order_of_reconcile_is_explained():
    with pytest.raises(dr.InputError, match=r"check\(model, instruments, readings\)"):
        dr.check(dr.model_from_equations(SPLIT), {"feed": 1.0}, meters("feed"))


def test_a_misspelt_variable_and_a_forgotten_sigma_are_named():
    model = dr.model_from_equations([*SPLIT, "vapour = tpo"])
    instruments = [*meters("feed", "top", "vapour", sigma=1), *meters("bottom")]
    said = str(dr.check(model, instruments, {"feed": 10, "top": 6, "bottom": 4, "vapour": 6}))
    assert "Worked out without a meter: tpo." in said
    assert "No sigma is given for bottom," in said


def test_a_file_name_in_second_place_gets_the_order_of_the_arguments():
    with pytest.raises(dr.InputError, match="instruments second"):
        dr.check(dr.model_from_equations(SPLIT), "log.csv", meters("feed"))

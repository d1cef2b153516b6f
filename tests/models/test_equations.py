import math
import pickle
from contextlib import suppress

import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.errors import InputError
from estimators.models.equations import model_from_equations
from estimators.models.grammar import MAX_LENGTH, MAX_NESTING
from estimators.models.names import find_quantity, label
from tests.models.evaluate import compile_model, evaluate


def row(text, part="equations", **values):
    return list(evaluate(compile_model(model_from_equations([text])), part, values))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2*x^2 + 1", 19),
        ("2^x^2", 512),
        ("2**-x*4", 0.5),
        ("x - 1 - 1", 1),
        ("12/x/2", 2),
        ("- -x + +1", 4),
        ("2 × x − 1e−1 + .5 + 2.·x", 12.4),
        ("ln(x) + log(x) + log10(100) + log2(x + 1)", 2 * math.log(3) + 4),
        ("min(x, 2, 5) + max(x, 1) + abs(-x) + max(1, 2)", 10),
        ("cos(pi*x) + arctan(x) + tanh(x)", -1 + math.atan(3) + math.tanh(3)),
        ("(x +\n\xa01)", 4),
    ],
)
def test_arithmetic(text, expected):
    assert row(f"{text} = y", x=3, y=0) == pytest.approx([expected])


@given(
    st.recursive(
        st.sampled_from(["x", "2.0", "0.5", "x**2", "2.0**-x"]),
        lambda inner: (
            st.tuples(inner, st.sampled_from("+-*/"), inner).map(" ".join)
            | inner.map("({})".format)
            | inner.map("-{}".format)
        ),
        max_leaves=12,
    )
)
def test_precedence_is_pythons(text):
    with suppress(ZeroDivisionError):
        expected = eval(text, {"x": 1.37})
        assert row(f"{text} = y", x=1.37, y=0) == pytest.approx([expected], abs=1e-9)


def test_sides_keep_their_order():
    assert row("10 = x", x=3) == [7]
    assert row("x == 10", x=3) == [-7]
    assert row("10 >= x", "inequalities", x=3) == [-7]
    assert row("x ≥ 10", "inequalities", x=3) == [7]
    assert row("5 >= x >= 2", "inequalities", x=3) == [-1, -2]


def test_variables_are_attributes():
    m = model_from_equations(["feed = top + Δp"], start={"feed": 100, "spare": 1, "top": math.nan})
    assert (m.feed.value, m.top.value, m.Δp.value, m.spare.value) == (100, None, None, 1)
    m.top.setlb(0)
    m.feed.fix(3)
    c = compile_model(m)
    assert c.variables.names == ("top", "Δp", "spare")
    assert c.variables.lower[0] == 0


def test_reserved_names_show_as_typed():
    names = (
        *("yield", "yield_", "in", "lambda", "load", "name", "index", "None", "max", "e", "µ"),
        *("equations", "drmodels_labels", "_data", "__class__", "value", "model", "CO₂"),
    )
    m = model_from_equations([" + ".join(names) + " = 1"])
    for copy in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert compile_model(copy).quantity_names == names
    c = compile_model(m, ["load"])
    assert c.parameters.names == ("load",)
    assert label(m.load_) == "load"
    assert find_quantity(c, m.lambda_, "") == 3
    plant = pyo.ConcreteModel()
    plant.unit = m
    assert compile_model(plant).quantity_names[0] == "unit.yield"


def test_pi_is_a_variable_only_when_started():
    assert compile_model(model_from_equations(["x = pi"])).quantity_names == ("x",)
    m = model_from_equations(["x = pi"], start={"pi": 1})
    assert compile_model(m).quantity_names == ("x", "pi")


def test_equation_names():
    c = compile_model(model_from_equations(["a = b", "a = b"]))
    assert c.equation_names == ("a = b", "a = b (2)")
    m = model_from_equations({"a": "a = b", "mixer, east": "b = c", "off": "c = d"})
    m.equations["off"].deactivate()
    assert compile_model(m).equation_names == ("a", "mixer, east")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = open('f')", "Unknown function 'open' at character 5"),
        ("a = b.real", "character 6"),
        ("a = b[0]", "round brackets"),
        ("a = b if c else d", "character 7"),
        ("a = 2b", r"product with \*"),
        ("a = b²", "power with"),
        ("a = 1,5", "decimals with a point"),
        ("a = sqr(b)", "Did you mean 'sqrt'"),
        ("a = log(b, 10)", "one argument"),
        ("a = max(b)", "two or more"),
        ("a + b", "'=' at the end"),
        ("a = (b", "at the end"),
        ("a = b = c", "one equals sign"),
        ("a < b", "<= or >="),
        ("1 = 1", "no variable"),
        (" ", "empty"),
        (3, "must be text"),
        *(
            (f"a = {constant}", "no finite real value")
            for constant in ("9**9**9", "1/0", "b/(1-1)", "log(-1)", "(-8)^0.5", "1e999", "0^-1")
        ),
    ],
)
def test_not_arithmetic(text, message):
    with pytest.raises(InputError, match=f"^Equation 'tank'.*{message}"):
        model_from_equations({"tank": text})


@pytest.mark.parametrize("start", [{"a": "high"}, {"a": math.inf}, {1: 2}, [1]])
def test_bad_start(start):
    with pytest.raises(InputError, match="start"):
        model_from_equations(["a = b"], start=start)


def test_names_that_look_alike():
    with pytest.raises(InputError, match="same letters"):
        model_from_equations(["\u00b5 = 2 * \u03bc"])


def test_limits():
    names = [f"x{i}" for i in range(5000)]
    assert row(" + ".join(names) + " = 0", **dict.fromkeys(names, 1)) == [5000]
    assert row("abs(" * MAX_NESTING + "x" + ")" * MAX_NESTING + " = 0", x=-2) == [2]
    for text in ("(" * 5000 + "x", "x^" * 5000, "x+" * MAX_LENGTH):
        with pytest.raises(InputError, match="Split it up") as caught:
            model_from_equations([text])
        assert len(str(caught.value)) < 300


PIECES = [*"xy01+-*/^(),= ", "1e308", "<=", "log(", "min(", "sqrt(", "pi", "name", "x=", "(x)"]


@settings(max_examples=300)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=9).map("".join))
def test_any_text_gives_a_model_or_an_input_error(text):
    for equation in (text, f"y = {text}"):
        with suppress(InputError):
            assert compile_model(model_from_equations([equation])).quantity_names

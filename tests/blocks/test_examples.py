"""The examples in the blocks' docstrings, whose numbers can be checked by hand."""

import doctest

import pyomo.environ as pyo
import pytest

from drmodels import blocks
from tests.blocks.scipy_solver import solve

WITH_EXAMPLES = sorted(set(blocks.__all__) - {"Product", "check_connections"})


def show(*quantities):
    for quantity in quantities:
        print(f"{quantity.name} = {round(pyo.value(quantity), 9) + 0:.5g}")  # noqa: T201


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_example(name):
    names = {**vars(blocks), "m": pyo.ConcreteModel(), "pyo": pyo, "solve": solve, "show": show}
    example = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0

from dataclasses import replace

import numpy as np
import pandas as pd

import drmodels as dr
from estimators.problem.build import pose, set_up
from estimators.solvers.fit import fit
from estimators.solvers.minimise import Method
from estimators.solvers.singular import off_flat_points


@np.errstate(all="ignore")
def test_a_window_whose_flow_ran_off_to_infinity_is_started_again():
    model = dr.model_from_equations(["flow * rise = 100"])
    log = pd.DataFrame({"rise": [4.0, 5.0, 8.0, 10.0, 20.0]})
    found = fit(pose(set_up(model, [dr.Instrument("rise", sigma=0.1)]), log).problem)
    flow = found.problem.layout.variables.index("flow")
    variables = found.state.variables.copy()
    variables[1, [flow, 1 - flow]] = 1e14, 1e-12
    state, method = replace(found.state, variables=variables), Method(found.eliminator, "auto")
    state, changed = off_flat_points(found.problem, state, method)
    assert changed
    np.testing.assert_allclose(state.variables[:, flow], 100 / log["rise"])

"""One Pyomo block for each window, solved through PyNumero and cyipopt."""

import importlib.util
from types import SimpleNamespace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.contrib.pynumero.algorithms.solvers.cyipopt_solver import CyIpoptSolver
from pyomo.contrib.pynumero.interfaces.cyipopt_interface import CyIpoptNLP
from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

from benchmarks.baselines import asl
from benchmarks.baselines.task import IPOPT_OPTIONS, USUAL_OPTIONS, Answer, Task, Unavailable


def solve(task: Task, *, expert: bool = True) -> Answer:
    """Unless `expert`, IPOPT gets only the usual tuning, and starts from the mean state."""
    if not importlib.util.find_spec("cyipopt"):
        raise Unavailable("cyipopt is missing. Run `pip install 'drmodels[cyipopt]'`.")
    asl.provide()
    with PauseGC():
        model = _model(task, task.start(from_readings=expert))
        return _solve(task, model, IPOPT_OPTIONS if expert else USUAL_OPTIONS)


def _solve(task: Task, model: Any, tuning: dict[str, Any]) -> Answer:
    program = PyomoNLP(model)
    own = [var for block in model.window.values() for var in block.state.values()]
    states, gains = program.get_primal_indices(own), program.get_primal_indices([model.gain])
    sizes = np.ones(program.n_primals())
    sizes[states] = np.tile(task.nominal, len(task.readings))
    steepest = abs(program.evaluate_jacobian().multiply(sizes)).max(axis=1).toarray().ravel()
    # IPOPT's own rule for the objective, which scaling by hand would otherwise turn off.
    factor = 100 / np.abs(program.evaluate_grad_objective() * sizes).max(initial=100)
    problem = CyIpoptNLP(program)
    problem.set_problem_scaling(factor, 1 / sizes, 1 / steepest)
    options = tuning | {"nlp_scaling_method": "user-scaling"}
    found, report = CyIpoptSolver(problem, options).solve()
    if report["status"] != 0:
        raise RuntimeError(f"IPOPT failed on the Pyomo baseline: {report['status_msg'].decode()}")
    return Answer(found[states].reshape(len(task.readings), -1), found[gains])


def _model(task: Task, start: np.ndarray) -> Any:
    loop = task.loop
    model = pyo.ConcreteModel()
    model.gain = pyo.Var(list(loop.gains), initialize=1.0)
    model.window = pyo.Block(range(len(task.readings)))
    gains = [model.gain[m.device] if m.device in loop.gains else 1 for m in loop.instruments]
    domain = pyo.NonNegativeReals if loop.non_negative else pyo.Reals
    model.entries = pyo.Set(initialize=range(len(task.nominal)))
    starts, squares = start.tolist(), []
    for k, block in model.window.items():
        block.state = pyo.Var(model.entries, within=domain, initialize=dict(enumerate(starts[k])))
        own = iter(block.state.values())
        v = SimpleNamespace(**{f: {i: next(own) for i in ks} for f, ks in loop.variables.items()})
        block.balances = pyo.ConstraintList(rule=((b, 0) for b in loop.balances(v)))
        row = task.readings[k].tolist(), task.weights[k].tolist()
        for meter, gain, reading, weight in zip(loop.instruments, gains, *row, strict=True):
            squares.append(weight**2 / 2 * (gain * loop.metered(v, meter.tag) - reading) ** 2)
    model.misfit = pyo.Objective(expr=pyo.quicksum(squares))
    return model

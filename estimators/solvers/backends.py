"""Two builds of IPOPT behind one interface: the official cyipopt, and the one inside CasADi."""

import importlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import casadi as ca
import numpy as np

from estimators.errors import InputError

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "max_iter": 300,
    "tol": 1e-9,
    "acceptable_iter": 5,
    # The start is near the answer. A large barrier, or a push off the bounds, would leave it.
    "mu_init": 1e-4,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 1e-10,
    "mumps_pivot_order": 6,  # QAMD copes with the dense columns of the shared unknowns
    "option_file_name": "",  # an ipopt.opt in the user's folder must not change an answer
}


class Program(Protocol):
    """Minimise `objective` with `constraints` and the unknowns between their limits.

    Patterns are (rows, columns), sorted by column and then row. The Hessian's is the upper half.
    Values may be NaN, but derivatives must be finite: IPOPT's own check of them can crash.
    """

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    row_lower: np.ndarray
    row_upper: np.ndarray
    jacobian_pattern: tuple[np.ndarray, np.ndarray]
    hessian_pattern: tuple[np.ndarray, np.ndarray]

    def objective(self, x: np.ndarray) -> float: ...
    def gradient(self, x: np.ndarray) -> np.ndarray: ...
    def constraints(self, x: np.ndarray) -> np.ndarray: ...
    def jacobian(self, x: np.ndarray) -> np.ndarray: ...
    def hessian(self, x: np.ndarray, multipliers: np.ndarray, factor: float) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Answer:
    x: np.ndarray
    row_multipliers: np.ndarray
    bound_multipliers: np.ndarray  # positive at an upper bound
    finished: bool  # what IPOPT claims; the caller still checks
    message: str


Backend = Callable[[Program], Answer]


def with_cyipopt(program: Program) -> Answer:
    import cyipopt

    class Callbacks:
        objective, gradient = program.objective, program.gradient
        constraints, jacobian, hessian = program.constraints, program.jacobian, program.hessian

        def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
            return program.jacobian_pattern

        def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
            return program.hessian_pattern[::-1]

    solver = cyipopt.Problem(
        len(program.start),
        len(program.row_lower),
        Callbacks(),
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
    )
    for name, value in _OPTIONS.items():
        solver.add_option(name, value)
    x, info = solver.solve(program.start)
    bounds = info["mult_x_U"] - info["mult_x_L"]
    return Answer(
        x, info["mult_g"], bounds, info["status"] in (0, 1, 3), info["status_msg"].decode()
    )


def with_embedded_ipopt(program: Program) -> Answer:
    count, rows = len(program.start), len(program.row_lower)
    x_, rows_, one, none = (ca.Sparsity.dense(size, 1) for size in (count, rows, 1, 0))
    jacobian = ca.Sparsity.triplet(rows, count, *(k.tolist() for k in program.jacobian_pattern))
    hessian = ca.Sparsity.triplet(count, count, *(k.tolist() for k in program.hessian_pattern))
    raised: list[BaseException] = []
    f, g = program.objective, program.constraints
    values = _Call(lambda x: (f(x), g(x)), [x_], [one, rows_], raised)
    derivatives = {
        "grad_f": _Call(lambda x, _: (f(x), program.gradient(x)), [x_, none], [one, x_], raised),
        "jac_g": _Call(
            lambda x, _: (g(x), program.jacobian(x)), [x_, none], [rows_, jacobian], raised
        ),
        "hess_lag": _Call(
            lambda x, _, factor, multipliers: (program.hessian(x, multipliers, factor[0]),),
            [x_, none, one, rows_],
            [hessian],
            raised,
        ),
    }
    x = ca.MX.sym("x", count)
    quiet = dict.fromkeys(
        ["print_time", "show_eval_warnings", "calc_lam_p", "error_on_fail"], False
    )
    solver = ca.nlpsol(
        "ipopt",
        "ipopt",
        dict(zip("xfg", [x, *values(x)], strict=True)),
        {**derivatives, **quiet, "no_nlp_grad": True, "ipopt": _OPTIONS},
    )
    found = solver(
        x0=program.start,
        lbx=program.lower,
        ubx=program.upper,
        lbg=program.row_lower,
        ubg=program.row_upper,
    )
    if raised:
        raise raised[0]
    message = solver.stats()["return_status"]
    finished = solver.stats()["success"] or message == "Search_Direction_Becomes_Too_Small"
    x, multipliers, bounds = (np.array(found[key]).ravel() for key in ("x", "lam_g", "lam_x"))
    return Answer(x, multipliers, bounds, finished, message)


class _Call(ca.Callback):
    """A Python function as CasADi's. An exception stops IPOPT, and is kept for the caller."""

    def __init__(self, function: Callable, inputs: list, outputs: list, raised: list) -> None:
        super().__init__()
        self._function, self._inputs, self._outputs = function, inputs, outputs
        self._raised = raised
        self.construct("call", {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return self._inputs[k]

    def get_sparsity_out(self, k: int) -> ca.Sparsity:
        return self._outputs[k]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values: Any = [np.nan] * len(self._outputs)
        try:
            if not self._raised:
                values = self._function(
                    *(
                        np.frombuffer(argument) if argument else np.zeros(shape.nnz())
                        for argument, shape in zip(arguments, self._inputs, strict=True)
                    )
                )
        except BaseException as error:
            self._raised.append(error)
        for result, value in zip(results, values, strict=True):
            if result:
                np.frombuffer(result)[:] = value
        return 0


def backend_named(name: str) -> tuple[str, Backend]:
    """Resolve "ipopt", "cyipopt" or "embedded-ipopt"."""
    if name != "embedded-ipopt":
        try:
            importlib.import_module("cyipopt")
            return "cyipopt", with_cyipopt
        except ImportError as error:
            if name == "cyipopt":
                raise InputError(
                    "solver='cyipopt' needs cyipopt. Use solver='ipopt', or in your copy of "
                    'drmodels run: pip install ".[cyipopt]" (it builds against a system IPOPT).'
                ) from error
    return "embedded-ipopt", with_embedded_ipopt

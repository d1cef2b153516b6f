"""Hand-written CasADi: one window is differentiated, and its blocks are scattered for all."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from benchmarks.baselines.task import IPOPT_OPTIONS, USUAL_OPTIONS, Answer, Task


def solve(task: Task, *, expert: bool = True) -> Answer:
    """The unknowns are each window's scaled state in turn, and then the gains.

    Unless `expert`, IPOPT gets only the usual tuning, and starts from the mean state.
    """
    windows, size, shared = len(task.readings), len(task.nominal), len(task.loop.gains)
    count = windows * size + shared
    one, jacobian, hessian = _window(task)
    rows = jacobian.size1()

    unknowns, nothing = ca.MX.sym("unknowns", count), ca.MX.sym("nothing", 0)
    factor, multipliers = ca.MX.sym("factor"), ca.MX.sym("multipliers", windows * rows)
    states, gains = ca.reshape(unknowns[:-shared], size, windows), unknowns[-shared:]
    point = (states, gains, ca.DM(task.readings.T), ca.DM(task.weights.T))
    each = {name: function.map(windows) for name, function in one.items()}
    cost, balances = ca.sum2(each["cost"](*point)), ca.vec(each["balances"](states))

    own, common = each["gradient"](*point)
    gradient = ca.vertcat(ca.vec(own), ca.sum2(common))
    slopes = ca.vec(each["jacobian"](states))
    pattern = ca.horzcat(ca.diagcat(*[jacobian] * windows), ca.Sparsity(windows * rows, shared))
    inner, border, corner = each["hessian"](*point, factor, ca.reshape(multipliers, rows, windows))
    arrow, order = _arrow(hessian, size, windows)
    curvature = ca.vertcat(ca.vec(inner), ca.vec(border), ca.sum2(corner))[order]

    given = [unknowns, nothing]
    options = {
        "grad_f": ca.Function("grad_f", given, [cost, gradient]),
        "jac_g": ca.Function("jac_g", given, [balances, ca.sparsity_cast(slopes, pattern)]),
        "hess_lag": ca.Function(
            "hess_lag", [*given, factor, multipliers], [ca.sparsity_cast(curvature, arrow)]
        ),
        "no_nlp_grad": True,
        "calc_lam_p": False,
        "print_time": False,
        "error_on_fail": True,
        "ipopt": IPOPT_OPTIONS if expert else USUAL_OPTIONS,
    }
    solver = ca.nlpsol("loop", "ipopt", {"x": unknowns, "f": cost, "g": balances}, options)
    lower = np.full(count, -np.inf)
    if task.loop.non_negative:
        lower[:-shared] = 0
    start = np.append(task.start(from_readings=expert) / task.nominal, np.ones(shared))
    found = solver(x0=start, lbx=lower, lbg=0, ubg=0)["x"].full().ravel()
    scaled = found[:-shared].reshape(windows, size)
    return Answer(scaled * task.nominal, found[-shared:])


def _window(task: Task) -> tuple[dict[str, ca.Function], ca.Sparsity, ca.Sparsity]:
    """One window's functions, and the patterns of its Jacobian and its Hessian's upper half."""
    loop, size = task.loop, len(task.nominal)
    x, gains = ca.SX.sym("x", size), ca.SX.sym("gains", len(loop.gains))
    readings, weights = (ca.SX.sym(name, len(loop.instruments)) for name in ("y", "w"))
    entries = iter(ca.vertsplit(x * task.nominal))
    v = SimpleNamespace(**{f: {k: next(entries) for k in ks} for f, ks in loop.variables.items()})
    gain = dict(zip(loop.gains, ca.vertsplit(gains), strict=True))
    expected = [gain.get(m.device, 1) * loop.metered(v, m.tag) for m in loop.instruments]
    cost = ca.sumsqr((readings - ca.vcat(expected)) * weights) / 2

    balances = ca.cse(ca.vcat(list(loop.balances(v))))
    slopes = ca.Function("slopes", [x], [ca.jacobian(balances, x)])(1).full()
    balances /= np.abs(slopes).max(axis=1)
    jacobian = ca.jacobian(balances, x)
    factor, multipliers = ca.SX.sym("factor"), ca.SX.sym("multipliers", balances.numel())
    lagrangian = factor * cost + ca.dot(multipliers, balances)
    hessian = ca.triu(ca.hessian(lagrangian, ca.vertcat(x, gains))[0])
    blocks = [hessian[:size, :size], hessian[:size, size:], hessian[size:, size:]]

    point = [x, gains, readings, weights]
    signatures = {
        "cost": (point, [cost]),
        "gradient": (point, [ca.gradient(cost, x), ca.gradient(cost, gains)]),
        "balances": ([x], [balances]),
        "jacobian": ([x], [ca.vcat(jacobian.nonzeros())]),
        "hessian": ([*point, factor, multipliers], [ca.vcat(b.nonzeros()) for b in blocks]),
    }
    functions = {name: ca.Function(name, *s, {"cse": True}) for name, s in signatures.items()}
    return functions, jacobian.sparsity(), hessian.sparsity()


def _arrow(hessian: ca.Sparsity, size: int, windows: int) -> tuple[ca.Sparsity, list[int]]:
    """The pattern of the whole Hessian, and where its entries stand among the stacked blocks."""
    row, column = map(np.array, hessian.get_triplet())
    inner, corner = column < size, row >= size
    border = ~inner & ~corner
    first, last = size * np.arange(windows)[:, None], size * (windows - 1)
    rows = [first + row[inner], first + row[border], last + row[corner]]
    columns = [
        first + column[inner],
        np.tile(last + column[border], windows),
        last + column[corner],
    ]
    row, column = (np.concatenate(parts, axis=None) for parts in (rows, columns))
    order, count = np.lexsort((row, column)), last + hessian.size1()
    starts = np.searchsorted(column[order], np.arange(count + 1))
    return ca.Sparsity(count, count, starts.tolist(), row[order].tolist()), order.tolist()

"""The [model] table: typed equations, a library plant, or a function in a Python file."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pyomo.core import Constraint, Param, Var
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import identify_variables

import drmodels
from drmodels.studies.files import beside
from drmodels.studies.keys import arguments_for, checked, choice, typed, undotted, within
from drmodels.studies.user_code import errors_located, user_module
from estimators.errors import InputError, listing, suggestion
from estimators.models.equations import model_from_equations
from estimators.models.names import label, members, resolve
from estimators.problem.instruments import Instrument

_KINDS = ("equations", "plant", "file")
_KEYS: dict[str, Any] = {"equations": list | dict, "plant": str, "file": str, "function": str}
_KEYS |= dict.fromkeys(["arguments", "start", "bounds", "constants", "units"], dict)


@dataclass(frozen=True, eq=False)
class Plant:
    """A model, with what its source offers besides."""

    model: Any
    options: Mapping[str, Any] = field(default_factory=dict)  # switches and units
    instruments: Callable[[Mapping[str, Any]], Iterable[Instrument]] | None = None
    sources: tuple[Path, ...] = ()
    typed: bool = False


def plant_from(table: Mapping[str, Any], folder: Path) -> Plant:
    table = checked(table, _KEYS)
    kinds = [kind for kind in _KINDS if kind in table]
    if len(kinds) != 1:
        raise InputError("Give exactly one of the keys equations, plant and file.")
    if "function" in table and "file" not in table:
        raise InputError('function needs the Python file that holds it: file = "model.py".')
    start, bounds, constants, units = (
        undotted(table.get(key, {})) for key in ("start", "bounds", "constants", "units")
    )
    if "equations" in table:
        plant = _from_equations(table, start)
    elif "plant" in table:
        module = choice("plant", table["plant"], drmodels.plants.PLANTS)
        plant = _from_module(module, "build", table.get("arguments", {}))
    else:
        plant = _from_file(beside(folder, table["file"]), table)

    parts = _settable(plant.model) if start or bounds or constants else {}
    for key, values, apply in (
        ("start", start, _set_start),
        ("bounds", bounds, _set_bounds),
        ("constants", constants, _set_constant),
    ):
        with within(key):
            for name, value in values.items():
                for part in _named(name, parts):
                    apply(part, name, value)
    units = {name: typed(f"The unit of {name}", unit, str) for name, unit in units.items()}
    return replace(plant, options={**plant.options, "units": units}) if units else plant


def _from_equations(table: Mapping[str, Any], start: Mapping[str, Any]) -> Plant:
    equations = table["equations"]
    if "arguments" in table:
        raise InputError("Equations take no arguments. Give fixed numbers as constants.")
    if isinstance(equations, dict):
        equations = undotted(equations)
    return Plant(model_from_equations(equations, start=dict.fromkeys(start, 1.0)), typed=True)


def _from_module(module: Any, function: str, arguments: Mapping[str, Any]) -> Plant:
    """Library plants and users' files alike: `build()`, perhaps `instruments()`, `switches()`."""
    offered = {name: value for name, value in vars(module).items() if callable(value)}
    if function not in offered:
        own = [n for n, f in offered.items() if getattr(f, "__module__", "") == module.__name__]
        raise InputError(
            f"There is no function {function!r}.{suggestion(function, own)} Set the key function "
            f"to one that returns the model{f': {listing(own)}' if own else ''}."
        )
    model = _called(offered[function], arguments)
    if not isinstance(model, BlockData):
        got = "nothing" if model is None else f"a {type(model).__name__}"
        raise InputError(f"{function}() returned {got}. End it with `return model`.")
    meters = offered.get("instruments")
    return Plant(
        model,
        {"switches": tuple(offered["switches"]())} if "switches" in offered else {},
        None if meters is None else lambda given: _called(meters, given),
    )


def _called(function: Callable[..., Any], arguments: Mapping[str, Any]) -> Any:
    with within(f"The arguments of {getattr(function, '__name__', 'the function')}()"):
        arguments = arguments_for(function, arguments)
    return function(**arguments)


def _from_file(path: Path, table: Mapping[str, Any]) -> Plant:
    sources: list[Path] = []
    with user_module(path, sources) as module:
        plant = _from_module(module, table.get("function", "build"), table.get("arguments", {}))
    meters = None if plant.instruments is None else errors_located(path)(plant.instruments)
    return replace(plant, instruments=meters, sources=tuple(sources))


def _settable(model: Any) -> dict[str, Any]:
    params = [param for param in model.component_objects(Param) if param.mutable]
    parts = [*model.component_data_objects(Var), *(p for param in params for p in param.values())]
    return {label(part): part for part in parts}


def _named(name: str, parts: Mapping[str, Any]) -> list[Any]:
    found = resolve(name, parts, {})
    if names := [found] if found else members(name, parts):
        return [parts[each] for each in names]
    raise InputError(
        f"{name!r} is no variable or mutable parameter of the model.{suggestion(name, parts)}"
    )


def _finite(name: str, value: Any) -> float:
    if not abs(typed(name, value, float)) < 1e308:
        raise InputError(f"{name} is {value}. Give a finite number.")
    return float(value)


def _set_start(part: Any, name: str, value: Any) -> None:
    if part.is_variable_type():
        part.set_value(_finite(name, value), skip_validation=True)
    else:
        _set_constant(part, name, value)


def _set_constant(part: Any, name: str, value: Any) -> None:
    if part.is_variable_type():
        part.fix(_finite(name, value), skip_validation=True)
        return
    try:
        part.set_value(_finite(name, value))
    except ValueError as error:
        raise InputError(str(error)) from None


def _set_bounds(part: Any, name: str, pair: Any) -> None:
    if not part.is_variable_type():
        raise InputError(f"{name} is a Param, which has no bounds. Declare it as a Var.")
    numbers = isinstance(pair, list) and all(type(side) in (int, float) for side in pair)
    if not (numbers and len(pair) == 2 and pair[0] <= pair[1]):
        raise InputError(f"{name} is {pair!r}. Give [lower, upper], such as [0, 100] or [0, inf].")
    part.setlb(None if pair[0] == -math.inf else _finite(name, pair[0]))
    part.setub(None if pair[1] == math.inf else _finite(name, pair[1]))


def refuse_idle_variables(plant: Plant, instruments: Iterable[Instrument]) -> None:
    """With typed equations, a misspelt start value would quietly make a new variable."""
    if not plant.typed:
        return
    rows = plant.model.component_data_objects(Constraint)
    used = {label(variable) for row in rows for variable in identify_variables(row.expr)}
    used |= {str(instrument.variable) for instrument in instruments}
    for name in map(label, plant.model.component_data_objects(Var)):
        if name not in used:
            raise InputError(
                f"start names {name!r}, which is in no equation and has no instrument."
                + suggestion(name, used)
            )


def loose_ends(plant: Plant) -> list[str]:
    """A forgotten connection costs a balance without a word. An open edge is harmless, though."""
    try:
        if not plant.typed:
            drmodels.blocks.check_connections(plant.model)
    except InputError as error:
        return [f"{error} No balance is kept across a loose end."]
    return []

"""The sheet Balances: what enters and what leaves, as formulas in the unknowns."""

from typing import Any

from pyomo.core.expr.relational_expr import EqualityExpression, NotEqualExpression

from drmodels.studies.workbook import values
from drmodels.studies.workbook.book import Address
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.sheets import Row, content, read_sheet, text_in
from estimators.errors import InputError
from estimators.models.names import distinct

_HEADINGS = {
    **dict.fromkeys(["name", "node"], "name"),
    **dict.fromkeys(["in", "left", "formula", "equation"], "in"),
    **dict.fromkeys(["out", "right"], "out"),
    **dict.fromkeys(["relation", "sign"], "relation"),
    **dict.fromkeys(["may leak", "leak"], "leak"),
}
_SIGNS = {"": "=", "=": "=", "==": "=", "<=": "<=", "≤": "<=", ">=": ">=", "≥": ">="}
_ANSWERS = dict.fromkeys(["yes", "y", "x", "true", "1"], True)
_ANSWERS |= dict.fromkeys(["no", "n", "", "-", "false", "0"], False)


def read_balances(calculator: Calculator) -> tuple[dict[str, Any], list[str], list[Address]]:
    """The relations by name, the names of those that may leak, and the cells of their sides."""
    table = read_sheet(calculator.book, "Balances", _HEADINGS, ("in",))
    rows = [row for row in table.rows if not _is_blank(calculator, row)]
    if not rows:
        raise InputError("The sheet Balances has no balance. Add a row for each.")
    defined = list(calculator.definitions.values())
    names = distinct(
        [text_in(calculator, row.get("name")) or str(row["in"]) for row in rows]
        + [f"formula of {name}" for name, _ in defined]
    )
    relations = [_relation(calculator, row) for row in rows]
    relations += [values.relation("=", calculator.variables[name], it) for name, it in defined]
    leaks = [
        name
        for name, row in zip(names, rows, strict=False)
        if _one_of(calculator, row.get("leak"), _ANSWERS, "yes or no")
    ]
    sides = [row[side] for row in rows for side in ("in", "out") if side in row]
    return dict(zip(names, relations, strict=True)), leaks, sides


def _is_blank(calculator: Calculator, row: Row) -> bool:
    """A name alone heads a group of balances."""
    return all(content(calculator, row.get(side)) is None for side in ("in", "out"))


def _one_of(calculator: Calculator, address: Address | None, known: dict, remedy: str) -> Any:
    cell = calculator.book.cells.get(address) if address else None
    lone_sign = cell is not None and cell.content in ("=", "==")  # which passes for a formula
    text = "=" if lone_sign else text_in(calculator, address).casefold()
    if text not in known:
        raise InputError(f"{address}: It holds {text!r}. Write {remedy}.")
    return known[text]


def _relation(calculator: Calculator, row: Row) -> Any:
    left, right = (content(calculator, row.get(side)) for side in ("in", "out"))
    sign = _one_of(calculator, row.get("relation"), _SIGNS, "=, <= or >=")
    if values.is_relation(left) and right is None:
        if isinstance(left, NotEqualExpression):
            raise InputError(f"{row['in']}: <> cannot be a balance. Use =, <= or >=.")
        same = isinstance(left, EqualityExpression)
        return values.relation("=" if same else "<=", *left.args)
    sides = [_side(row["in"], left), _side(row["out"], right) if "out" in row else 0.0]
    if not any(map(values.is_symbolic, sides)):
        raise _constant(row["in"])
    return values.relation(sign, *sides)


def _side(address: Address, value: Any) -> Any:
    if isinstance(value, bool):
        raise _constant(address)
    if not values.is_numeric(value):
        held = "a comparison" if values.is_relation(value) else f"the text {value!r}"
        raise InputError(
            f"{address}: It {'is empty' if value is None else f'holds {held}'}. Give one side of "
            "the balance: a number, or a formula that starts with =."
        )
    return value


def _constant(address: Address) -> InputError:
    return InputError(
        f"{address}: The balance depends on no variable. Refer to the cells of the column Value "
        "on the sheet Variables, not to the readings."
    )

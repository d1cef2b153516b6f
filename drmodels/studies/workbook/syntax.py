"""Excel's formulas as trees, with Excel's precedence.

From the loosest: comparisons, &, + and -, * and /, ^, %, the signs, and : between references.
All group from the left, so 2^3^2 is 64; and the signs bind first, so -2^2 is 4.
"""

import re
from typing import Any, NamedTuple, NoReturn

from openpyxl.utils import column_index_from_string

from drmodels.studies.workbook.values import ExcelError, Unsupported
from estimators.errors import InputError

MAX_LENGTH = 8192  # characters, as in Excel
MAX_NESTING = 64  # as Excel allows for functions
LAST_ROW, LAST_COLUMN = 1_048_576, 16_384

_LEVELS = (("=", "<>", "<", "<=", ">", ">="), ("&",), ("+", "-"), ("*", "/"), ("^",))
_LEVEL_OF = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}
_WORD = r"(?:[^\W\d]|\\)[\w.\\?]*"
_CELL = r"\$?[A-Za-z]{1,3}\$?[0-9]{1,7}"
_LINES = r"\$?[A-Za-z]{1,3}:\$?[A-Za-z]{1,3}|\$?[0-9]{1,7}:\$?[0-9]{1,7}"
_TOKEN = re.compile(
    rf"""(?P<text>"(?:[^"]|"")*")
    |(?P<call>{_WORD})\(
    |(?:(?P<sheet>'(?:[^']|'')+'|[\w.]+)!)?
        (?:(?P<cells>{_CELL}(?::{_CELL})?|{_LINES})(?![\w.\\?(!])
          |(?P<name>{_WORD})
          |(?P<error>\#[A-Z][A-Z/0_]*[!?]?))
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    |(?P<sign><>|<=|>=|\S)""",
    re.VERBOSE,
)
_CORNER = re.compile(r"\$?([A-Za-z]*)\$?([0-9]*)")


class Cells(NamedTuple):
    sheet: str | None
    top: int
    left: int
    bottom: int
    right: int
    absolute: bool


class Name(NamedTuple):
    sheet: str | None
    name: str


class Call(NamedTuple):
    name: str
    arguments: list[Any]


class Chain(NamedTuple):
    """Operands joined from the left. Being flat, a long sum needs no deep recursion."""

    first: Any
    rest: list[tuple[str, Any]]


class Constants(NamedTuple):
    rows: list[list[Any]]


def parse(formula: str) -> Any:
    """The tree of a formula, as a workbook stores it: in English, with commas."""
    if len(formula) > MAX_LENGTH:
        raise InputError(f"The formula is longer than {MAX_LENGTH:,} characters. Split it up.")
    parser = _Parser(formula.removeprefix("="))
    tree = parser.expression()
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text, self.depth = text, 0
        self.tokens = _TOKEN.finditer(text)
        self.next = next(self.tokens, None)

    @property
    def sign(self) -> str | None:
        """The next token if it is punctuation, and "" at the end."""
        return "" if self.next is None else self.next["sign"]

    def take(self) -> Any:
        token, self.next = self.next, next(self.tokens, None)
        return token

    def expect(self, sign: str) -> None:
        if self.sign != sign:
            self.fail()
        self.take()

    def fail(self) -> NoReturn:
        if self.sign == "[":
            raise Unsupported(
                "References to other workbooks, and to a table's columns by name, are not "
                "supported. Refer to cells or named ranges of this workbook."
            )
        place = repr(self.text[self.next.start() :][:20]) if self.next else "its end"
        raise Unsupported(f"The formula ={self.text[:80]} cannot be read at {place}. Rewrite it.")

    def expression(self, loosest: int = 0) -> Any:
        first, rest = self.operand(), []
        while (level := _LEVEL_OF.get(self.sign or "", -1)) >= loosest:
            rest.append((self.take()["sign"], self.expression(level + 1)))
        return Chain(first, rest) if rest else first

    def operand(self) -> Any:
        signs = ""
        while self.sign in ("+", "-"):
            signs += self.take()["sign"]
        first, rest = self.atom(), list[tuple[str, Any]]()
        while self.sign == ":":
            rest.append((self.take()["sign"], self.atom()))
        if "-" in signs:  # even -- counts: it turns TRUE into 1
            rest.append(("*", (-1.0) ** signs.count("-")))
        while self.sign == "%":
            self.take()
            rest.append(("/", 100.0))
        return Chain(first, rest) if rest else first

    def atom(self) -> Any:
        if self.sign not in (None, "(", "{"):
            self.fail()
        token = self.take()
        if token["call"] or token["sign"]:
            if self.depth >= MAX_NESTING:
                raise InputError(
                    f"The formula is nested more than {MAX_NESTING} deep. Split it up."
                )
            self.depth += 1
            inner = self.bracketed(token)
            self.depth -= 1
            return inner
        if token["number"]:
            return float(token["number"])
        if token["text"]:
            return token["text"][1:-1].replace('""', '"')
        if token["error"]:
            return ExcelError(token["error"])
        sheet = token["sheet"] and re.sub(r"^'|'$|'(?=')", "", token["sheet"])
        if token["cells"]:
            return _cells(sheet, token["cells"])
        if sheet is None and token["name"].upper() in ("TRUE", "FALSE"):
            return token["name"].upper() == "TRUE"
        return Name(sheet, token["name"])

    def bracketed(self, token: Any) -> Any:
        if token["sign"] == "(":
            inner = self.expression()
            self.expect(")")
            return inner
        if token["sign"] == "{":
            rows = [self.listed()]
            while self.sign == ";" and self.take():
                rows.append(self.listed())
            if len(set(map(len, rows))) > 1:
                self.fail()
            self.expect("}")
            return Constants(rows)
        arguments = [] if self.sign == ")" else self.listed()
        self.expect(")")
        return Call(re.sub(r"^(_XL\w+\.)+", "", token["call"].upper()), arguments)

    def listed(self) -> list[Any]:
        """An argument that is left out counts as 0."""
        items = []
        while True:
            items.append(0.0 if self.sign in (",", ")") else self.expression())
            if not (self.sign == "," and self.take()):
                return items


def _cells(sheet: str | None, text: str) -> Cells | Name:
    corners = [_CORNER.findall(corner)[0] for corner in text.split(":")]
    columns = [column_index_from_string(letters) for letters, _ in corners if letters]
    rows = [int(digits) for _, digits in corners if digits]
    absolute = text.count("$") == len(rows) + len(columns)
    rows, columns = rows or [1, LAST_ROW], columns or [1, LAST_COLUMN]
    if min(rows) < 1 or max(rows) > LAST_ROW or max(columns) > LAST_COLUMN:
        return Name(sheet, text)  # ZZZ1 and F0 are no cells
    return Cells(sheet, min(rows), min(columns), max(rows), max(columns), absolute)

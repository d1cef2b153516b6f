import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from openpyxl.worksheet.formula import ArrayFormula
from pyomo.core import value as value_of

import drmodels as dr
from drmodels.studies.workbook.book import Address, Book, Cell
from drmodels.studies.workbook.calculator import Calculator
from drmodels.studies.workbook.values import ExcelError, number
from tests.studies.folders import saved_by_libreoffice, write_book

DATA = {
    "Data": [[2, 10, "in"], [3, 20, "out"], [4, 30, "In"], ["text", None]],
    "Bob's sheet": [[0.5, "=Data!A1*3"]],
    "Sums": [],
}
NAMES = {"x": "Data!$A$1", "flows": "Data!$A$1:$A$3", "twice": "2*Data!$A$2", "F0": "Data!$B$1"}
UNKNOWNS = {Address("Data", row, 1): f"u_{row}" for row in (1, 2, 3)}
# The values follow from Microsoft's description of the operators and functions.
CASES = {
    "=-2^2": 4,
    "=-x^2": 4,
    "=0-x^2": -4,
    "=x^3^2": 64,
    "=2^-x": 0.25,
    "=2*-x^2": 8,
    "=1-x-3": -4,
    "=24/x/3": 4,
    "=1+x*3^2-4/x": 17,
    "=x*50%": 1,
    "=4^50%": 2,
    "=-x%%": -0.0002,
    "=12E-1+.5e+1+x": 8.2,
    "= ( x + 1 ) *\n2": 6,
    "=--(x>1)+(1+1=x)": 2,
    '=IF("a"&1+1="A2",x,0)': 2,
    "=X+twice+F0": 18,
    "='Bob''s sheet'!A1*'Bob''s sheet'!$B$1": 3,
    "=SUM(Data!A1:A4,1,x)": 12,
    "=SUM(Data!A:A)+SUM(Data!2:2)": 32,
    "=SUM(Data!A1:Data!B2)": 35,
    "=SUMPRODUCT(flows,Data!B1:B3)": 200,
    "=SUMPRODUCT(flows*Data!B1:B3/10)": 20,
    '=SUMPRODUCT((Data!C1:C3="in")*flows)': 6,
    "=SUMPRODUCT(flows,{1;-1;2})": 7,
    "=SUMPRODUCT(MMULT({1,1,0;0,1,-1},flows))": 4,
    '=SUMIF(Data!C1:C3,"in",flows)': 6,
    '=SUMIFS(flows,Data!C1:C3,"in",Data!B1:B3,30)': 4,
    "=PRODUCT(flows)+SUMSQ(flows)+AVERAGE(Data!A1:A4)+COUNT(Data!A1:B4)": 24 + 29 + 3 + 6,
    "=MIN(flows)+MAX(flows,3.5)": 6,
    "=INDEX(flows,2)+INDEX(Data!A1:B3,3,2)": 33,
    "=EXP(LN(x))+LOG(100*x/2)+LOG(8,x)+LOG10(1000)": 10,
    "=SQRT(POWER(x,4))+ABS(-x)": 6,
    "=SIN(RADIANS(15*x))+DEGREES(ATAN(x/2))+COS(PI())": 44.5,
    "=ROUND(2.5,0)+ROUND(-1.005,2)+ROUND(1250,-2)": 1301.99,
    "=IF(AND(x>1,OR(x<0,NOT(x>5))),x,7)": 2,
    "=IF(TRUE,x,1/0)+IFERROR(1/0,5)+IF(ISBLANK(Data!B4),1,0)+IF(ISNUMBER(Data!A4),9,0)": 8,
    "=Data!B4+x": 2,
}
ARRAYS = {
    "Sums!C1": "=flows*10",  # the cell of the range that is in the formula's own row
    "Sums!C3": "=flows*10",
    "Sums!D1": ArrayFormula("D1", "=SUM(IF(flows>2.5,flows*Data!B1:B3,0))"),
    "Sums!E1": ArrayFormula("E1:E3", "=flows^2"),
    "Sums!E3": 999,  # as last calculated, and out of date
}
EXPECTED = {Address("Sums", row, 1): value for row, value in enumerate(CASES.values(), 1)}
EXPECTED |= {
    Address("Sums", *at): v for at, v in {(1, 3): 20, (3, 3): 40, (1, 4): 180, (3, 5): 16}.items()
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    sheets = DATA | {"Sums": [[formula] for formula in CASES]}
    return write_book(tmp_path_factory.mktemp("book") / "sums.xlsx", sheets, NAMES, ARRAYS)


@pytest.mark.parametrize("unknowns", [{}, UNKNOWNS], ids=["numbers", "unknowns"])
def test_formulas_mean_what_they_do_in_excel(path, unknowns):
    calculator = Calculator(Book(path.read_bytes()))
    calculator.declare(unknowns)
    found = {address: value_of(number(calculator.value(address))) for address in EXPECTED}
    assert found == pytest.approx(EXPECTED)


@pytest.mark.slow
def test_libreoffice_agrees_and_its_spelling_is_read(path):
    book = Book(saved_by_libreoffice(path)[0].read_bytes())
    assert {address: book.saved[address].content for address in EXPECTED} == pytest.approx(EXPECTED)
    calculator = Calculator(book)
    assert {address: calculator.value(address) for address in EXPECTED} == pytest.approx(EXPECTED)


def calculate(book, formula):
    address = Address("Sums", 50, 9)
    book.cells[address] = Cell(formula, "formula")
    calculator = Calculator(book)
    calculator.declare(UNKNOWNS)
    return calculator.value(address)


@pytest.fixture(scope="module")
def book(path):
    return Book(path.read_bytes())


@pytest.mark.parametrize(
    ("formula", "code"),
    {
        "=x/0": "#DIV/0!",
        "=LN(0)": "#NUM!",
        "=(-8)^0.5": "#NUM!",
        "=9^9^9^9": "#NUM!",
        "=Data!A4*2": "#VALUE!",
        "=SUM(flows*2)": "#VALUE!",
        "=SUMPRODUCT(flows,Data!B1:B2)": "#VALUE!",
        "=SUM(Data!#REF!)": "#REF!",
    }.items(),
)
def test_error_values(book, formula, code):
    assert calculate(book, formula).code == code


@pytest.mark.parametrize(
    "formula",
    [
        "=" + "(" * 65 + "1" + ")" * 65,
        "=1" + "+1" * 5000,
        "=SUM(A1:XFD1000000)",
        "=SUM(Data:Sums!A1)",
    ]
    + ["=[1]Other!A1", "=SUM(Table1[flow])", "=SUM(Data!A1:B2 Data!B1:B3)", "=ROUND(x,1)"]
    + ['=SUMIF(Data!B1:B3,">10",flows)', "=cmd|'/c calc'!A1", "=EXP(1,2)"],
    ids=lambda formula: formula[:20],
)
def test_what_is_not_supported_is_refused(book, formula):
    with pytest.raises(dr.InputError, match="Sums!I50"):
        calculate(book, formula)


def test_the_longest_and_deepest_formulas_that_excel_allows(book):
    assert calculate(book, "=1" + "+1" * 4000) == 4001
    assert calculate(book, "=" + "ABS(1+2*" * 64 + "0" + ")" * 64) == pytest.approx(2**64 - 1)


LEAVES = st.sampled_from(
    ["x", "flows", "Data!A1:C4", "Data!B4", "0", "2", "1e308", '"a"', "TRUE", "#N/A", "{1,2}", ""]
)
FUNCTIONS = "SUM SUMPRODUCT SUMIF SUMIFS IF INDEX MMULT TRANSPOSE LOG ROUND MAX AND NOT IFERROR"
FORMULAS = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.builds("({}{}{})".format, inner, st.sampled_from([*"+-*/^&=<:%", "<>"]), inner),
        st.builds(
            "{}({})".format,
            st.sampled_from(FUNCTIONS.split()),
            st.lists(inner, max_size=3).map(",".join),
        ),
    ),
    max_leaves=8,
)


@settings(max_examples=300, deadline=None)
@given(
    FORMULAS | FORMULAS.map("SUMPRODUCT({})".format) | st.text("A1:$!'\"(){},;#x-%. ", max_size=9)
)
def test_any_formula_gives_a_value_or_an_input_error(book, formula):
    try:
        value = calculate(book, f"={formula}")
    except dr.InputError as error:
        assert "Sums!I50" in str(error)
    else:
        assert not isinstance(value, float) or math.isfinite(value)
        assert not isinstance(value, ExcelError) or value.place == Address("Sums", 50, 9)

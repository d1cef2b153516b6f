"""Start a study from one of the examples that are shipped in the package."""

from pathlib import Path

from drmodels.studies.keys import choice
from estimators.errors import InputError

EXAMPLES = ("equations", "pyomo", "workbook")


def start_study(path: Path, example: str | None) -> Path:
    """Write the example, and return what to run. Nothing that exists is overwritten."""
    as_file = path.suffix.casefold() == ".xlsx"
    example = example or ("workbook" if as_file else "equations")
    example = choice("example", example, {name: name for name in EXAMPLES})
    if path.suffix.casefold() in (".toml", ".xls", ".xlsm") or (as_file and example != "workbook"):
        raise InputError("Give the name of a new folder, or for a workbook one that ends in .xlsx.")
    if example == "workbook":
        from drmodels.studies.workbook.template import template_bytes

        book = path if as_file else path / "study.xlsx"
        _write_new({book: template_bytes()})
        return book
    shipped = (Path(__file__).parent / "examples" / example).iterdir()
    _write_new({path / file.name: file.read_bytes() for file in shipped if file.is_file()})
    return path


def _write_new(contents: dict[Path, bytes]) -> None:
    for path in contents:
        if path.is_symlink() or path.exists():
            raise InputError(f"{path} exists already, and was left alone. Choose another name.")
    for path, content in contents.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(content)

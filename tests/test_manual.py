"""The manual's examples run, its links lead somewhere, and it names all that is public."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import drmodels as dr

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::DeprecationWarning:drmodels")
@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    results = [value for value in names.values() if isinstance(value, dr.Result)]
    assert all(result.converged for result in results)


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("cases/*/README.md")], ids=lambda p: f"{p.parent.name}/{p.name}"
)
def test_the_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    index = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in dr.__all__:
        member = getattr(dr, name)
        assert member.__doc__ and re.search(rf"\b{name}\b", index), name
        for inner in member.__all__ if inspect.ismodule(member) else ():
            assert re.search(rf"\b{inner}\b", manual), f"{name}.{inner}"


def test_a_file_that_hides_the_second_package_is_named(tmp_path):
    (tmp_path / "estimators.py").write_text("")
    code = f"import sys; sys.path.insert(1, {str(ROOT)!r}); import drmodels"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert "estimators.py hides the package" in run.stderr

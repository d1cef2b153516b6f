import errno
import os
import subprocess
import sys

import pytest

import drmodels as dr
from drmodels.outputs import atomic, write_plots
from drmodels.outputs.files import atomic_set
from tests.outputs import examples

WRITERS = [
    (dr.write_results, "tables"),
    (dr.write_results, "book.xlsx"),
    (dr.write_report, "report.html"),
    (dr.save_result, "result.drm"),
    (write_plots, "plots"),
]


def contents(folder):
    return {
        path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()
    }


def write_set(folder, **files):
    with atomic_set(folder, "tables") as drafts:
        for name, text in files.items():
            (drafts / f"{name}.csv").write_text(text)


def visible(folder):
    return {path.name: path.read_text() for path in folder.iterdir() if path.name[0] != "."}


@pytest.mark.parametrize(("write", "name"), WRITERS)
def test_a_full_disk_leaves_earlier_outputs_whole(write, name, tmp_path):
    resource = pytest.importorskip("resource")
    write(examples.unchecked(), tmp_path / name)
    before, result = contents(tmp_path), examples.snapshot() if "." in name else examples.pooled()
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(dr.InputError, match=f"Cannot write .*{name}.*free space"):
            write(result, tmp_path / name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(tmp_path) == before


def test_a_killed_run_leaves_earlier_outputs_whole_and_its_drafts_go_later(tmp_path):
    write_set(tmp_path, values="old")
    (tmp_path / "report.html").write_text("old")
    script = (
        "import os, sys\n"
        "from drmodels.outputs.files import atomic, atomic_set\n"
        "with atomic(sys.argv[1] + '/report.html') as a, atomic_set(sys.argv[1], 'tables') as b:\n"
        "    a.write_text('ne'); (b / 'values.csv').write_text('ne'); os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", script, str(tmp_path)]).returncode == 9
    assert visible(tmp_path) == {"values.csv": "old", "report.html": "old"}
    for draft in tmp_path.glob(".drmodels-draft-*"):
        os.utime(draft, (0, 0))
    write_set(tmp_path, values="new")
    assert not list(tmp_path.glob(".drmodels-draft-*"))


def test_a_run_stopped_between_two_renames_is_cleaned_up_by_the_next(tmp_path, monkeypatch):
    write_set(tmp_path, a="1", b="1")
    rename = os.replace

    def failing(source, target):
        if str(target).endswith("d.csv"):
            raise OSError(errno.EIO, "Input/output error")
        rename(source, target)

    with monkeypatch.context() as patch, pytest.raises(dr.InputError):
        patch.setattr(os, "replace", failing)
        write_set(tmp_path, a="2", c="2", d="2")
    write_set(tmp_path, a="3")
    assert visible(tmp_path) == {"a.csv": "3"}


def test_stale_files_go_and_the_users_own_stay(tmp_path):
    (tmp_path / "values.csv").write_text("mine")
    (tmp_path / "log.csv").write_text("log")
    write_set(tmp_path, values="1", faults="1", biases="1")
    (tmp_path / "biases.csv").write_text("annotated")
    write_set(tmp_path, values="2")
    assert visible(tmp_path) == {
        "values.csv": "2",
        "log.csv": "log",
        "values.kept-1.csv": "mine",
        "biases.kept-1.csv": "annotated",
    }


def test_the_ledger_of_version_1_is_read(tmp_path):
    (tmp_path / "faults.csv").write_text("abc")  # its hash is the example of FIPS 180-2
    sample = examples.SAMPLES / "ledger_v1.json"
    (tmp_path / ".drmodels-tables.json").write_bytes(sample.read_bytes())
    write_set(tmp_path, values="1")
    assert visible(tmp_path) == {"values.csv": "1"}


@pytest.mark.parametrize("ledger", ["", "[1]", '{"version": 1, "files": {"log.csv": 3}}'])
def test_a_damaged_ledger_costs_no_file(ledger, tmp_path):
    (tmp_path / "log.csv").write_text("log")
    (tmp_path / ".drmodels-tables.json").write_text(ledger)
    write_set(tmp_path, values="1")
    assert visible(tmp_path) == {"values.csv": "1", "log.csv": "log"}


@pytest.mark.skipif(os.name == "nt", reason="needs links and modes")
def test_a_link_and_the_permissions_are_kept(tmp_path):
    real, link = tmp_path / "real.html", tmp_path / "link.html"
    real.write_text("old")
    real.chmod(0o640)
    link.symlink_to(real)
    with atomic(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (
        True,
        "new",
        0o640,
    )


@pytest.mark.parametrize(("write", "name"), WRITERS)
def test_bad_arguments_are_named(write, name, tmp_path):
    (tmp_path / "file").write_text("")
    with pytest.raises(dr.InputError, match="file"):
        write(examples.unsolved(), tmp_path / "file" / name)
    with pytest.raises(dr.InputError, match="The path is None"):
        write(examples.unsolved(), None)
    with pytest.raises(dr.InputError, match="not a DataFrame"):
        write(examples.clean().values, tmp_path / name)


def test_a_folder_is_no_report_and_a_csv_file_is_no_folder(tmp_path):
    with pytest.raises(dr.InputError, match="is a folder"):
        dr.write_report(examples.unsolved(), tmp_path)
    with pytest.raises(dr.InputError, match="several tables"):
        dr.write_results(examples.unsolved(), tmp_path / "out.csv")

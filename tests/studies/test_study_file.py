import codecs
import sqlite3
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import drmodels as dr
from tests.studies.folders import LOG, PARTS, SAMPLES, write_study

FEED = [101.0, 103.666667, 105.0, 107.666667]  # the reading, less 4/6 of the imbalance
MODEL = """import pyomo.environ as pyo
from helpers import LOSS

def build(extra=0.0):
    m = pyo.ConcreteModel()
    m.feed, m.top, m.bottom = pyo.Var(), pyo.Var(), pyo.Var()
    m.loss = pyo.Param(initialize=LOSS, mutable=True)
    m.split = pyo.Constraint(expr=m.feed == m.top + m.bottom + m.loss + extra)
    return m
"""


def load(folder, *args, **kwargs):
    return dr.load_study(write_study(folder, *args, **kwargs))


def feed(study):
    return study.reconcile().values["feed"].tolist()


def test_the_sample_of_version_1_gives_the_closed_form():
    result = dr.load_study(SAMPLES / "version1.toml").reconcile()
    assert result.values.loc[0, ["feed", "top", "bottom"]].tolist() == pytest.approx(
        [102, 60.5, 40.5]
    )
    assert result.confidence == 0.99
    assert result.notes[0] == "Invented readings."


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_windows_line_ends(tmp_path, encoding):
    file = write_study(tmp_path, top='version = 1\ntitle = "Débit"') / "study.toml"
    file.write_bytes(file.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert dr.load_study(file).title == "Débit"


def retitled(folder, title, encoding):
    file = write_study(folder, top=f'version = 1\ntitle = "{title}"') / "study.toml"
    file.write_bytes(file.read_text("utf-8").encode(encoding))
    return file


@pytest.mark.parametrize("title", ["水平衡", "一号炉", "冷却水系统", "物料平衡"])
def test_gbk_is_refused_even_where_a_part_passes_for_utf8(tmp_path, title):
    with pytest.raises(dr.InputError, match="as UTF-8"):
        dr.load_study(retitled(tmp_path, title, "gbk"))


@pytest.mark.parametrize(("title", "encoding"), [("1号", "gbk"), ("Przepływ", "cp1250")])
def test_a_code_page_that_passes_for_western_gives_a_warning(tmp_path, caplog, title, encoding):
    study = dr.load_study(retitled(tmp_path, title, encoding))
    assert "Save the file as UTF-8" in study.notes[0]
    assert study.notes[0] in caplog.messages


@pytest.mark.parametrize("path", [r"'data\new.csv'", r'"data\\new.csv"', r'"data\new.csv"'])
def test_windows_paths(tmp_path, path):
    study = load(tmp_path, {"data/new.csv": LOG}, readings=f"[readings]\nfile = {path}")
    assert tmp_path / "data" / "new.csv" in study.sources


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"top": "version = 2\nfuture = 1"}, "Upgrade"),
        ({"top": ""}, "'version' is missing"),
        ({"x": "[option]"}, "Did you mean 'options'"),
        ({"x": "[options]\nobjectiv = 'hampel'"}, r"\[options\].*Did you mean 'objective'"),
        ({"x": "[options]\nobjective = 'hample'"}, "Did you mean 'hampel'"),
        ({"x": "[options]\nobjective = { name = 'fair', k = 1 }"}, "'k' is not known"),
        ({"x": "[options]\nrescale = 'false'"}, "rescale is 'false'. Give true or false"),
        ({"x": "[options]\nrescale = False"}, "line 11(.|\n)*lower case"),
        ({"x": "[options]\ncorrelations = ['FT1', 'FT2', 0.3]"}, r"Write \[\["),
        ({"x": "[options]\nwindow = { column = 'batch' }"}, "batch"),
        ({"x": "[[conditioning]]\nstep = 'resampel'"}, "Did you mean 'resample'"),
        ({"x": "[[conditioning]]\nstep = 'resample'"}, "'every' is missing"),
        ({"model": "+start = { fed = 1 }"}, "'fed'.*Did you mean 'feed'"),
        ({"model": "+constants = { tpo = 1 }"}, "Did you mean 'top'"),
        ({"model": "+bounds = { top = [5, 1] }"}, r"\[lower, upper\]"),
        ({"model": "+plant = 'eo_loop'"}, "exactly one"),
        ({"model": "[model]\nplant = 'eo'"}, "eo_loop"),
        ({"model": "[model]\nequations = ['a = __import__(\"os\")']"}, "Unknown function"),
        ({"readings": "+day_first = true"}, "Did you mean 'dayfirst'"),
        ({"readings": "[readings]\nfile = 'logs.csv'"}, "Did you mean 'log.csv'"),
        ({"readings": '[readings]\nfile = "C:\\Users\\log.csv"'}, "single quotes"),
        ({"instruments": "+FT4 = { sigam = 1, variable = 'top' }"}, "FT4.*Did you mean 'sigma'"),
        ({"instruments": "+FT4 = { sigma = '1', variable = 'top' }"}, "FT4: sigma is '1'"),
        ({"instruments": "+FT4 = { sigma = -1, variable = 'top' }"}, "'FT4': sigma is negative"),
        ({"instruments": "+FT1 = { sigma = 1 }"}, "given twice"),
        ({"instruments": ""}, "There are none"),
    ],
)
def test_mistakes_are_named(tmp_path, parts, message):
    with pytest.raises(dr.InputError, match=f"study.toml(.|\n)*{message}"):
        load(tmp_path, **parts)


def test_options_become_those_of_reconcile(tmp_path):
    options = load(
        tmp_path,
        options="""[options]
        objective = { name = "Welsch", efficiency = 0.95 }
        objectives = { FT1 = "fair(c=15)" }
        correlations = [["FT2", "FT3", 0.3]]
        parameters = "top"
        switches = [{ column = "RUN", on = "split" }]""",
    ).options
    assert options["objective"].default.c == pytest.approx(2.9846, abs=1e-3)
    assert dict(options["objective"].objectives) == {"FT1": dr.Fair(15)}
    assert options["correlations"] == {("FT2", "FT3"): 0.3}
    assert options["parameters"] == ["top"]
    assert options["switches"] == (dr.Switch("RUN", on="split"),)


def test_a_constant_can_be_estimated_and_a_bound_holds(tmp_path):
    model = "[model]\nequations = 'feed = top + bottom + loss'\nconstants = { loss = 0 }"
    assert feed(load(tmp_path, model=model)) == pytest.approx(FEED)
    result = load(tmp_path, model=model, x="[options]\nparameters = ['loss']").reconcile()
    assert result.parameters.loc["loss", "value"] == pytest.approx(2.5)
    assert max(feed(load(tmp_path, model="+bounds = { feed = [-inf, 104] }"))) == pytest.approx(104)


@pytest.mark.parametrize("labels", [(7, 8, 7, 8), ("B", "A", "B", "A")])
def test_windows_by_a_column_of_numbers_or_words(tmp_path, labels):
    rows = zip(LOG.splitlines(), ("Batch", *labels), strict=True)
    log = "\n".join(f"{row},{label}" for row, label in rows)
    study = load(tmp_path, {"log.csv": log}, x="[options]\nwindow = { column = 'batch' }")
    values = study.reconcile().values["feed"]
    assert [values[label] for label in labels[:2]] == pytest.approx([103, 105.666667])


def test_conditioning_runs_in_order_and_steady_states_make_the_windows(tmp_path):
    rng = np.random.default_rng(0)
    level = np.r_[np.full(120, 100.0), np.linspace(100, 160, 30), np.full(120, 160.0)]
    log = pd.DataFrame(
        level[:, None] * [1, 0.6, 0.4] + rng.normal(0, 0.3, (270, 3)),
        pd.date_range("2025-01-01", periods=270, freq="1min", name="time"),
        ["FT1", "FT2", "FT3"],
    )
    log.iloc[5, 0] = 9999
    steps = """[[conditioning]]\nstep = "drop_out_of_range"\nlimits = { FT1 = [0, 500] }
    [[conditioning]]\nstep = "steady_windows"\nlength = "30min"\n"""
    found = feed(load(tmp_path, {"log.csv": log.to_csv()}, steps=steps))
    assert found == pytest.approx([100] * 4 + [160] * 4, abs=0.2)
    with pytest.raises(dr.InputError, match="List it before"):
        load(
            tmp_path,
            {"log.csv": log.to_csv()},
            x=steps + "[[conditioning]]\nstep = 'resample'\nevery = '1h'",
        )


def test_the_readers_notes_reach_the_result(tmp_path):
    study = load(tmp_path, {"log.csv": LOG.replace("105", "I/O Timeout")})
    assert "I/O Timeout" in " ".join(study.reconcile().summary().split())


def test_a_unit_in_the_header_must_agree_even_after_conditioning(tmp_path):
    parts = {
        "files": {"log.csv": LOG.replace("FT1", "FT1 [kg/h]")},
        "instruments": PARTS["instruments"].replace("2.0", "2.0, unit = 't/h'"),
        "steps": "[[conditioning]]\nstep = 'resample'\nevery = '1h'",
    }
    with pytest.raises(dr.InputError, match="FT1 in kg/h.*t/h"):
        load(tmp_path, **parts).reconcile()
    assert feed(load(tmp_path, readings="+ignore_units = true", **parts)) == pytest.approx(FEED)


def test_files_by_pattern_are_joined(tmp_path):
    head, *rows = LOG.splitlines(keepends=True)
    files = {"logs/a.csv": head + "".join(rows[:2]), "logs/b.csv": head + "".join(rows[2:])}
    study = load(tmp_path, files, readings="[readings]\nfile = 'logs/*.csv'")
    assert feed(study) == pytest.approx(FEED)


def test_sqlite_is_found_beside_the_study(tmp_path):
    pytest.importorskip("sqlalchemy")
    connection = sqlite3.connect(write_study(tmp_path) / "plant.db")
    pd.read_csv(tmp_path / "log.csv").to_sql("log", connection, index=False)
    connection.close()
    study = load(tmp_path, readings="[readings]\nurl = 'sqlite:///plant.db'\ntable = 'log'")
    assert feed(study) == pytest.approx(FEED)
    assert tmp_path / "plant.db" in study.sources


def test_a_password_comes_from_the_environment(tmp_path, monkeypatch):
    urls = []

    def database(source, table, query):
        urls.append(source)
        raise dr.InputError("It is down.")

    monkeypatch.setattr("drmodels.readings.read.read_database", database)
    monkeypatch.setenv("PLANT_PASSWORD", "s3@cret")
    readings = "[readings]\nurl = 'mysql://me@host/plant'\npassword_variable = 'PLANT_PASSWORD'"
    with pytest.raises(dr.InputError, match="down") as caught:
        load(tmp_path, readings=readings + "\ntable = 'log'")
    assert urls == ["mysql://me:s3%40cret@host/plant"]
    assert "cret" not in str(caught.value)


@pytest.mark.parametrize(
    "line",
    ["url = mysql://me:s3cret@host/db", "url = ['mysql://me:s3cret@host/db']"]
    + ["file = 'mysql://me:s3cret@host/db'", "file = 'mysql:/me:s3cret@host/db'"],
)
def test_a_mistyped_url_does_not_show_its_password(tmp_path, line):
    with pytest.raises(dr.InputError) as caught:
        load(tmp_path, readings=f"[readings]\n{line}")
    assert "s3cret" not in str(caught.value)


def test_each_python_model_gets_its_own_neighbours(tmp_path):
    before = list(sys.path)
    for loss in (1, 2):
        files = {"model.py": MODEL, "helpers.py": f"LOSS = {loss}"}
        model = "[model]\nfile = 'model.py'\narguments = { extra = 0.5 }"
        study = load(tmp_path / str(loss), files, model=model)
        assert feed(study)[0] == pytest.approx(103 - (2.5 - loss) * 4 / 6)
        assert {"model.py", "helpers.py"} <= {path.name for path in study.sources}
    assert sys.path == before
    assert not list(tmp_path.rglob("__pycache__"))


@pytest.mark.parametrize(
    ("model", "helpers", "message"),
    [
        (MODEL, "\nLOSS = 1 / 0", "helpers.py, line 2: ZeroDivisionError"),
        (MODEL.replace("m.top +", "m.tpo +"), "LOSS = 0", "model.py, line 8: AttributeError"),
        (MODEL.replace("=0.0):", ")"), "LOSS = 0", "model.py, line 4: SyntaxError"),
        (MODEL.replace("return m", "pass"), "LOSS = 0", "returned nothing"),
        (MODEL.replace("build", "make"), "LOSS = 0", "no function 'build'.*make"),
        (MODEL, "import sys; sys.exit(0)", "SystemExit"),
    ],
    ids=range(6),
)
def test_an_error_in_a_python_model_has_its_line(tmp_path, model, helpers, message):
    with pytest.raises(dr.InputError, match=message):
        load(
            tmp_path, {"model.py": model, "helpers.py": helpers}, model="[model]\nfile = 'model.py'"
        )


def test_a_python_model_may_bring_its_instruments(tmp_path):
    meters = "\ndef instruments(sigma):\n    return [Instrument('FT1', 'feed', sigma=1 / sigma)]"
    files = {"model.py": MODEL + "from drmodels import Instrument" + meters, "helpers.py": "LOSS=0"}
    parts = {"files": files, "model": "[model]\nfile = 'model.py'"}
    study = load(tmp_path, instruments="[instruments]\narguments = { sigma = 2 }", **parts)
    assert [meter.sigma for meter in study.instruments] == [0.5]
    with pytest.raises(dr.InputError, match="model.py, line 12: ZeroDivisionError"):
        load(tmp_path, instruments="[instruments]\narguments = { sigma = 0 }", **parts)


def test_a_code_page_that_cannot_be_told_is_refused(tmp_path):
    file = write_study(tmp_path, top='version = 1\ntitle = "Расход"') / "study.toml"
    file.write_bytes(file.read_text("utf-8").encode("cp1251"))
    with pytest.raises(dr.InputError, match="as UTF-8"):
        dr.load_study(file)


def test_a_python_model_saved_as_utf16(tmp_path):
    write_study(tmp_path, {"helpers.py": "LOSS = 0"}, model="[model]\nfile = 'model.py'")
    (tmp_path / "model.py").write_bytes(codecs.BOM_UTF16_LE + MODEL.encode("utf-16-le"))
    with pytest.raises(dr.InputError, match="UTF-8"):
        dr.load_study(tmp_path)


def test_a_plant_brings_its_instruments_and_switches(tmp_path):
    study = load(
        tmp_path,
        model="[model]\nplant = 'chiller_loop'",
        instruments="""[instruments]
        arguments = { offsets = ["TT1", "TT2"] }
        omit = ["PT8"]
        TT2 = { bias = false, half_width = 1.96 }""",
    )
    meters = {meter.tag: meter for meter in study.instruments}
    assert len(meters) == 23
    assert [tag for tag, meter in meters.items() if meter.bias] == ["TT1"]
    assert meters["TT2"].sigma == pytest.approx(1)
    assert [switch.column for switch in study.options["switches"]] == ["RUN1", "RUN2"]


VALUES = st.sampled_from(
    ["1", "-1.5", "nan", "inf", "true", "false", "''", "'top'", "'*'", '"\\u0000"', "2025-01-01"]
    + ["12:00:00", "[]", "[1]", "['FT1']", "[[1]]", "[{}]", "{}", "{ top = 1 }", "{ name = 1 }"]
    + ["{ top = [] }", "{ column = 1 }", "{ FT1 = {} }", "[{ column = 'a', on = [1] }]", "9" * 400]
)
KEYS = {
    "top": "title notes conditioning options diagnosis",
    "model": "start bounds constants units arguments function",
    "readings": "table sheet tags time dayfirst timezone index long quality good missing header",
    "instruments": "file plant omit arguments FT9 "
    + " ".join(f"FT9.{name}" for name in dr.Instrument.__dataclass_fields__),
    "options": "objective objectives parameters window correlations switches confidence solver",
}


@settings(max_examples=100, deadline=None, suppress_health_check=list(HealthCheck))
@given(st.sampled_from([(part, key) for part in KEYS for key in KEYS[part].split()]), VALUES)
def test_any_value_gives_a_study_or_an_input_error(tmp_path, place, value):
    part, key = place
    start = {"top": "version = 1\n", "options": "[options]\n"}.get(part, "+")
    try:
        assert isinstance(load(tmp_path, **{part: f"{start}{key} = {value}"}), dr.Study)
    except dr.InputError as error:
        assert "study.toml" in str(error)


@pytest.mark.parametrize("taken", ["feed", "header"])
def test_a_forgotten_connection_is_noted(tmp_path, taken):
    source = f"""import pyomo.environ as pyo
from drmodels import blocks

def build():
    m = pyo.ConcreteModel()
    for name in {sorted({"feed", taken, "top", "bottom"})}:
        m.add_component(name, blocks.Stream())
    m.source = blocks.Feed(m.feed)
    m.tee = blocks.Splitter(m.{taken}, [m.top, m.bottom])
    m.users = blocks.Product([m.top, m.bottom])
    return m
"""
    meters = PARTS["instruments"].replace('", sigma', '.flow", sigma')
    model = '[model]\nfile = "plant.py"'
    study = dr.load_study(
        write_study(tmp_path, {"plant.py": source}, model=model, instruments=meters)
    )
    for outcome in study.check(), study.reconcile():
        assert ("header comes from nowhere" in " ".join(outcome.notes)) == (taken == "header")
        assert ("Wrong connections" in " ".join(outcome.notes)) == (taken == "header")


def test_a_relative_sigma_may_be_a_percentage(tmp_path):
    meters = PARTS["instruments"].replace("sigma = 2.0", 'relative_sigma = "1.5 %"')
    study = dr.load_study(write_study(tmp_path, instruments=meters))
    assert study.instruments[0].relative_sigma == 0.015

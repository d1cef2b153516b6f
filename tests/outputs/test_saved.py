import dataclasses
import datetime as dt
import decimal
import hashlib
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drmodels as dr
from drmodels.outputs.codec import decode, encode
from tests.outputs import examples

TIMES = pd.date_range("2024-10-27", periods=4, freq="h")
INDEXES = [
    pd.RangeIndex(3, 11, 2, name="n"),
    pd.Index([3, 3, 1, 2], dtype="int16"),
    pd.Index([0.5, np.nan, np.inf, -0.0]),
    pd.Index(["a", "a", None, "é\0"]),
    pd.Index(["a", "b"] * 40, dtype=object),
    pd.Index(["a", None], dtype="string"),
    pd.Index([2**62 + 1, None], dtype="Int64"),
    pd.Index(
        [1, "1", 1.0, True, None, (1, "a"), np.nan, pd.NaT, pd.NA, np.float32(2)], dtype=object
    ),
    pd.Index([(1, TIMES[0]), (2, (3, 4))], tupleize_cols=False, name=("a", 1)),
    pd.Index([dt.date(2024, 1, 1), dt.time(3), dt.datetime(2024, 1, 1), dt.timedelta(1, 2, 3)]),
    pd.Index([decimal.Decimal("1.10"), b"\xff", pd.Period("2024Q1"), pd.Timedelta(1), 2**70]),
    pd.Index([TIMES[0].tz_localize("Asia/Tokyo"), TIMES[0].tz_localize("UTC"), pd.Interval(0, 1)]),
    TIMES,
    TIMES.as_unit("s").insert(1, pd.NaT),
    TIMES.as_unit("ns") + pd.Timedelta(1),
    pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Amsterdam"),
    pd.date_range("2024-10-26", periods=3, freq="D", tz="Europe/Amsterdam"),
    pd.bdate_range("2024-12-23", periods=4, freq="C", holidays=["2024-12-25"])[[0, 1, 3]],
    TIMES.tz_localize("UTC"),
    TIMES.tz_localize(dt.timezone(dt.timedelta(hours=5, minutes=45))),
    pd.timedelta_range("1s", periods=3, freq="10s"),
    pd.period_range("2024-01", periods=3, freq="M").insert(1, pd.NaT),
    pd.period_range("2024-01", periods=3, freq="W-WED"),
    pd.interval_range(0, 3, closed="left"),
    pd.CategoricalIndex(["day", "night", None], ["night", "day", "spare"], ordered=True),
    pd.MultiIndex.from_arrays([["a", "b", None, "a"], TIMES.tz_localize("Asia/Jakarta")]),
    pd.Index([], dtype=object),
]


def through_json(value):
    arrays = []

    def store(array):
        np.save(file := io.BytesIO(), array, allow_pickle=False)
        arrays.append(file.getvalue())
        return len(arrays) - 1

    text = json.dumps(encode(value, store), allow_nan=False)
    return decode(json.loads(text), lambda k: np.load(io.BytesIO(arrays[k])))


def assert_same(first, second):
    assert type(first) is type(second)
    if dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            if not field.name.startswith("_"):
                assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, pd.DataFrame):
        strictly = {"check_exact": True, "check_index_type": True, "check_column_type": True}
        pd.testing.assert_frame_equal(first, second, **strictly)
    elif isinstance(first, pd.Series):
        pd.testing.assert_series_equal(first, second, check_exact=True, check_index_type=True)
    else:
        assert repr(first) == repr(second)


def rewritten(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("example", examples.EVERY)
def test_a_saved_result_loads_back_equal(example, tmp_path):
    loaded = dr.load_result(dr.save_result(example(), tmp_path / "a.drm"))
    assert_same(loaded, example())
    assert loaded.summary() == example().summary()


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index.dtype))
def test_any_index_comes_back_exactly(index):
    table = pd.DataFrame({"x": np.arange(len(index)) / 3, "label": index.to_flat_index()}, index)
    back = through_json(table)
    assert_same(back, table)
    assert repr(list(back.index)) == repr(list(index))


@given(
    st.recursive(
        st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.datetimes(),
        lambda inner: st.lists(inner) | st.tuples(inner, inner) | st.dictionaries(st.text(), inner),
        max_leaves=8,
    )
)
def test_any_plain_value_comes_back_exactly(value):
    assert repr(through_json(value)) == repr(value)


def test_a_label_that_cannot_be_saved_is_named(tmp_path):
    result = examples.relabelled(examples.clean(), pd.Index([object() for _ in range(60)]))
    with pytest.raises(dr.InputError, match="object.*cannot be saved"):
        dr.save_result(result, tmp_path / "a.drm")


def test_the_covariance_of_biases_is_kept_and_the_rest_is_explained(tmp_path):
    result, both = examples.biased(), [("FT4", "gain"), ("FT2", "offset")]
    once = dr.load_result(dr.save_result(result, tmp_path / "a.drm"))
    twice = dr.load_result(dr.save_result(once, tmp_path / "b.drm"))
    pd.testing.assert_frame_equal(twice.covariance(both), result.covariance(both))
    with pytest.raises(dr.InputError, match="loaded from a file.*needs the model"):
        twice.covariance(["feed"], window=result.values.index[0])


def test_the_provenance_tells_which_inputs_gave_a_result(tmp_path):
    source = tmp_path / "log.csv"
    source.write_bytes(b"FT1\n1\n")
    record = read_provenance(dr.save_result(examples.clean(), tmp_path / "a.drm", sources=[source]))
    digest = hashlib.sha256(b"FT1\n1\n").hexdigest()
    assert record["sources"] == [{"name": "log.csv", "bytes": 6, "sha256": digest}]
    assert (record["drmodels"], record["options"]["approach"]) == (dr.__version__, "sequential")

    def fingerprint(readings):
        path = dr.save_result(examples.reconciled(readings), tmp_path / "b.drm")
        return read_provenance(path)["readings_sha256"]

    changed = examples.log()
    changed.iloc[30, 2] = np.nextafter(changed.iloc[30, 2], 0)
    assert fingerprint(examples.log()) == record["readings_sha256"] != fingerprint(changed)
    with pytest.raises(dr.InputError, match="missing.csv"):
        dr.save_result(examples.clean(), tmp_path / "a.drm", sources=[tmp_path / "missing.csv"])
    with pytest.raises(dr.InputError, match="one of the sources"):
        dr.save_result(examples.clean(), source, sources=source)


def test_the_sample_of_version_1_loads(tmp_path):
    """It holds three rows of a = b, read as (10, 12), (20, 21) and (30, 33), with b's offset."""
    result = dr.load_result(examples.SAMPLES / "result_v1.drm")
    assert result.biases.loc[("b", "offset"), "value"] == pytest.approx(2)
    assert result.covariance([("b", "offset")]).iloc[0, 0] == pytest.approx(2 / 3)
    assert result.values["a"].tolist() == pytest.approx([10, 19.5, 30.5])
    assert result.values.index[0] == pd.Timestamp("2024-03-01", tz="Europe/Amsterdam")
    assert "offset is +2.0" in dr.write_report(result, tmp_path / "a.html").read_text("utf-8")


@pytest.mark.slow
def test_damage_is_refused_or_harmless(tmp_path):
    path = dr.save_result(examples.snapshot(), tmp_path / "a.drm")
    data, refused = path.read_bytes(), 0
    for at in range(5, len(data), len(data) // 40):
        path.write_bytes(data[:at])
        with pytest.raises(dr.InputError, match="a.drm is damaged"):
            dr.load_result(path)
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        try:
            assert_same(dr.load_result(path), examples.snapshot())
        except dr.InputError:
            refused += 1
    assert refused > 10


def test_newer_foreign_and_missing_files_are_refused(tmp_path):
    def changed(member, change):
        return rewritten(dr.save_result(examples.snapshot(), tmp_path / "a.drm"), member, change)

    np.save(pickled := io.BytesIO(), np.array([{}], dtype=object))
    newer = changed("provenance.json", lambda text: text.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(dr.InputError, match="version 2.*newer drmodels"):
        dr.load_result(newer)
    for member, data in [
        ("arrays/1.npy", pickled.getvalue()),
        ("content.json", b'["eval", "1"]'),
        ("content.json", b"[" * 100_000),
    ]:
        with pytest.raises(dr.InputError, match="damaged"):
            dr.load_result(changed(member, lambda _, data=data: data))
    with pytest.raises(dr.InputError, match="Cannot read .*none.drm"):
        dr.load_result(tmp_path / "none.drm")


def read_provenance(path):
    """As an auditor would, without drmodels."""
    return json.loads(zipfile.Path(path, "provenance.json").read_bytes())

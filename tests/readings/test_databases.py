import getpass
import logging
import shutil
import socket
import sqlite3
import subprocess
import time
import traceback
from contextlib import closing

import pytest

from drmodels.readings import database, read_readings
from estimators.errors import InputError
from tests.readings.logs import assert_columns, assert_same, clean

sqlalchemy = pytest.importorskip("sqlalchemy")

PASSWORD = "tr0ub4dor"
ODD_TABLE = 'log`"; 5% :x'
WRITES = [
    "DELETE FROM log",
    "DROP TABLE log",
    "SELECT 1; DROP TABLE log",
    "WITH t AS (SELECT 1) DELETE FROM log",
    "SELECT * INTO copy FROM log",
]


def fill(url):
    engine = sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool)
    clean().to_sql("log", engine)
    clean().reset_index().to_sql(ODD_TABLE, engine, index=False)
    clean().reset_index().melt("time", var_name="tag").to_sql("points", engine, index=False)
    return url


def program(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


@pytest.fixture(scope="module")
def mariadb(tmp_path_factory):
    pytest.importorskip("pymysql")
    server, install = program("mariadbd"), program("mariadb-install-db")
    if not (server and install):
        pytest.skip("needs a MariaDB server")
    folder = tmp_path_factory.mktemp("db")
    common = ["--no-defaults", f"--datadir={folder / 'data'}", f"--user={getpass.getuser()}"]
    common += ["--innodb-log-file-size=4M", "--innodb-buffer-pool-size=16M"]
    subprocess.run([install, *common, "--skip-test-db"], check=True, capture_output=True)
    (folder / "init.sql").write_text(
        "CREATE DATABASE plant;\n"
        f"CREATE USER engineer@'127.0.0.1' IDENTIFIED BY '{PASSWORD}';\n"
        "GRANT ALL ON *.* TO engineer@'127.0.0.1';\n",
        encoding="utf-8",
    )
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    common += ["--bind-address=127.0.0.1", f"--port={port}", "--skip-name-resolve", "--socket=sock"]
    url = f"mysql+pymysql://engineer:{PASSWORD}@127.0.0.1:{port}/plant"
    command = [server, *common, f"--init-file={folder / 'init.sql'}", "--log-error=errors"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            for _ in range(600):
                try:
                    sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).connect().close()
                    break
                except sqlalchemy.exc.OperationalError:
                    assert process.poll() is None, (folder / "data" / "errors.err").read_text()
                    time.sleep(0.1)
            yield fill(url)
        finally:
            process.kill()


@pytest.fixture(scope="module")
def sqlite(tmp_path_factory):
    return fill(f"sqlite:///{tmp_path_factory.mktemp('db') / 'plant #1.db'}")


@pytest.fixture(params=["sqlite", "mariadb"])
def url(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("table", ["log", "LOG", "points", ODD_TABLE])
def test_tables(url, table):
    assert_same(read_readings(url, table=table), clean())


def test_a_query_is_sent_as_typed(url):
    query = "-- it's all\nSELECT * FROM points WHERE tag LIKE '%T%' AND tag <> ':drop;';"
    assert_same(read_readings(url, query=query), clean())


def test_a_table_name_is_only_looked_up(url):
    with pytest.raises(InputError, match="no table"):
        read_readings(url, table="log; DROP TABLE log")
    assert_same(read_readings(url, table="log"), clean())


@pytest.mark.parametrize("query", WRITES)
def test_only_select_is_accepted(url, query):
    with pytest.raises(InputError, match="one SELECT"):
        read_readings(url, query=query)


@pytest.mark.parametrize("query", WRITES[:2])
def test_the_connection_itself_cannot_write(url, query, monkeypatch):
    monkeypatch.setattr(database, "_check_query", lambda query: None)
    with pytest.raises(InputError, match="READ ONLY|not authorized"):
        read_readings(url, query=query)
    assert_same(read_readings(url, table="log"), clean())


def test_mysql_types_and_the_short_url(mariadb):
    query = "SELECT DATE '2024-03-04' AS date, TIME '01:30' AS time, 1.234 AS a, b'1' AS pump"
    frame = read_readings(mariadb.replace("+pymysql", ""), query=query)
    assert_columns(frame, {"a": [1.234], "pump": [1]})
    assert str(frame.index[0]) == "2024-03-04 01:30:00"
    assert_same(read_readings(mariadb, table="plant.log"), clean())


@pytest.mark.parametrize(
    "old, new, options",
    [
        (PASSWORD, PASSWORD + "x", {"table": "log"}),
        (PASSWORD, "a@" + PASSWORD, {"table": "log"}),
        ("/plant", f"/none?password={PASSWORD}", {"table": "log"}),
        ("/plant", "x/plant", {"table": "log"}),
        ("://", ":/", {"table": "log"}),
        ("://", ":/", {}),
        ("pymysql", "nodriver", {"table": "log"}),
        ("", "", {"table": "none"}),
        ("", "", {"query": "SELECT none FROM log"}),
        ("", "", {}),
    ],
)
def test_the_password_is_never_shown(mariadb, old, new, options, caplog):
    with caplog.at_level(logging.DEBUG), pytest.raises(InputError) as caught:
        read_readings(mariadb.replace(old, new), **options)
    assert caught.value.__context__ is None
    assert PASSWORD not in "".join(traceback.format_exception(caught.value)) + caplog.text


def test_nor_is_it_in_the_notes(mariadb):
    frame = read_readings([mariadb, mariadb], table="points")
    assert frame.attrs["notes"] and PASSWORD not in str(frame.attrs)


def test_a_missing_sqlite_file_is_not_created(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_readings(f"sqlite:///{tmp_path / 'typo.db'}", table="log")
    assert not list(tmp_path.iterdir())


def test_sqlite_columns_may_mix_numbers_and_words(tmp_path):
    with closing(sqlite3.connect(tmp_path / "a.db")) as connection:
        connection.executescript("CREATE TABLE log (a REAL); INSERT INTO log VALUES (1.5), ('Bad')")
    frame = read_readings(f"sqlite:///{tmp_path / 'a.db'}", table="log")
    assert_columns(frame, {"a": [1.5, float("nan")]})

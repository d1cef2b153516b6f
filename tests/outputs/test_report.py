import base64
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from html.parser import HTMLParser

import matplotlib
import pandas as pd
import pytest

import drmodels as dr
from drmodels.outputs import write_plots
from drmodels.outputs.findings import findings
from tests.outputs import examples

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    @property
    def pictures(self):
        return [base64.b64decode(x.partition(",")[2]) for x in self.links if "image/png" in x[:20]]


@pytest.mark.parametrize(
    ("example", "pictures"),
    [
        (examples.snapshot, 1),
        (examples.unsolved, 0),
        (examples.unchecked, 1),
        pytest.param(examples.pooled, 3, marks=pytest.mark.slow),
        pytest.param(examples.instantaneous, 7, marks=pytest.mark.slow),
    ],
)
def test_odd_results_get_a_verdict_and_only_plots_that_show_something(example, pictures, tmp_path):
    page = Page(dr.write_report(example(), tmp_path / "a.html", model=examples.model()))
    assert findings(example()).headline in page.text
    assert len(page.pictures) == pictures
    assert not re.search(r"\bnan\b", page.text, re.IGNORECASE)


def test_tags_stay_text_and_the_plots_can_be_had_as_files(tmp_path):
    settings, title = dict(matplotlib.rcParams), "</title><script>{{ 1 + 1 }}"
    report = tmp_path / "a.html"
    files = write_plots(examples.hostile(), tmp_path / "plots", report=report, title=title)
    page = Page(report)
    assert all(text in page.text for text in (*examples.HOSTILE, title))
    assert "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert [file.read_bytes() for file in files] == page.pictures
    assert dict(matplotlib.rcParams) == settings

    write_plots(examples.snapshot(), tmp_path / "plots")
    assert [path.name for path in (tmp_path / "plots").glob("*.png")] == ["adjustments.png"]


@pytest.mark.slow
def test_the_users_theme_does_not_reach_the_page(tmp_path):
    usual = Page(dr.write_report(examples.snapshot(), tmp_path / "a.html")).pictures
    with matplotlib.rc_context({"axes.facecolor": "black", "text.usetex": True}):
        assert Page(dr.write_report(examples.snapshot(), tmp_path / "a.html")).pictures == usual
        assert matplotlib.rcParams["axes.facecolor"] == "black"


@pytest.mark.slow
def test_the_writers_need_no_pyplot_and_no_display(tmp_path):
    script = (
        "import sys, drmodels as dr\n"
        "dr.write_report(dr.load_result(sys.argv[1]), 'a.html')\n"
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    command = [sys.executable, "-c", script, examples.SAMPLES / "result_v1.drm"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"MPLBACKEND": "TkAgg"}, check=True)
    assert Page(tmp_path / "a.html").pictures


@pytest.mark.slow
def test_a_report_of_20000_windows_is_under_8_mb(tmp_path):
    path = dr.write_report(examples.large(20_000), tmp_path / "a.html")
    assert path.stat().st_size < 8e6
    assert str(pd.Timestamp("2024-01-01") + pd.Timedelta(minutes=6666)) in Page(path).text


# The report runs no script, so a page around it does the measuring.
PROBE = b"""<!DOCTYPE html><link rel="icon" href="data:,">
<iframe src="a.html" width="1000" height="700" onload="
  const page = this.contentDocument, box = (e) => e.getBoundingClientRect();
  const headline = page.querySelector('.headline');
  document.querySelector('pre').textContent = JSON.stringify({
    headline: headline.checkVisibility() && box(headline).bottom < 700 && headline.innerText,
    pictures: [...page.images].map((i) => i.checkVisibility() && i.naturalWidth && box(i).height),
    requests: this.contentWindow.performance.getEntriesByType('resource').length,
    overflow: page.documentElement.scrollWidth > page.documentElement.clientWidth,
  })"></iframe><pre></pre>"""


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_the_report_opens_in_a_browser(tmp_path):
    report = dr.write_report(examples.hostile(), tmp_path / "a.html")
    pages, asked = {"/": PROBE, "/a.html": report.read_bytes()}, []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(pages.get(self.path, b""))

        def log_message(self, *_):
            pass

    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update --enable-logging=stderr"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [CHROMIUM, *flags.split(), *offline, f"--user-data-dir={tmp_path / 'profile'}"]
        try:
            address = f"http://127.0.0.1:{server.server_port}/"
            run = subprocess.run(
                [*command, address], capture_output=True, encoding="utf-8", timeout=180
            )
        finally:
            server.shutdown()
    seen = json.loads(re.search("<pre>(.*)</pre>", run.stdout)[1])
    assert seen["headline"] == findings(examples.hostile()).headline
    assert len(seen["pictures"]) == 8 and min(seen["pictures"]) > 100
    assert (seen["requests"], seen["overflow"], asked) == (0, False, ["/", "/a.html"])
    assert ":CONSOLE" not in run.stderr

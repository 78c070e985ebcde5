"""The FRED client against a loopback server that answers in FRED's XML."""

import datetime
import json
import math
import ssl
import threading
import time
import traceback
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from zlbest._paths import bundled
from zlbest.data import load_data
from zlbest.data.fred import cache as fred_cache
from zlbest.data.fred import client as fred
from zlbest.data.observables import MONTHLY_SERIES
from zlbest.errors import InputError, ZlbestWarning
from zlbest.recipes.inputs import load_inputs

KEY = "abcdefghijklmnopqrstuvwxyz123456"
QUARTERLY_GROWTH = {"GDPC1": 0.01, "GDPDEF": 0.005, "CNP16OV": 0.003}
STALL, DROP, CUT = (0, ""), (1, ""), (200, "<observations")


def observations(series):
    rows = []
    for month in range(0, 36, 3 if series.startswith("GDP") else 1):
        value = 5 if series == "FEDFUNDS" else 100 * math.exp(QUARTERLY_GROWTH[series] * month / 3)
        date = datetime.date(1990 + month // 12, month % 12 + 1, 1)
        rows.append(f'<observation date="{date}" value="{value}"/>')
    if series == "GDPC1":
        rows.append('<observation date="1993-01-01" value="."/>')
    head = f'<?xml version="1.0" encoding="utf-8" ?><observations count="{len(rows)}">'
    return f"{head}{''.join(rows)}</observations>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        self.server.requests.append({"path": url.path, **query})
        script = self.server.script
        status, body = script.pop(0) if script else (200, observations(query["series_id"]))
        if (status, body) == STALL:
            self.server.finished.wait(10)
            return
        if (status, body) == DROP:
            return
        self.send_response(status)
        if (status, body) == CUT:
            self.send_header("Content-Length", "1000")
        if status == 429:
            self.send_header("Retry-After", "3600")
        self.end_headers()
        self.wfile.write(body.encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as mock:
        mock.requests, mock.script, mock.waits, mock.finished = [], [], [], threading.Event()
        mock.url = f"http://127.0.0.1:{mock.server_port}/fred"
        monkeypatch.setenv("ZLBEST_FRED_URL", mock.url)
        monkeypatch.setenv("ZLBEST_CACHE", str(tmp_path))
        monkeypatch.setenv("FRED_API_KEY", KEY)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        clock = SimpleNamespace(time=time.time, monotonic=time.monotonic, sleep=mock.waits.append)
        monkeypatch.setattr(fred, "time", clock)
        threading.Thread(target=mock.serve_forever, args=(0.01,), daemon=True).start()
        yield mock
        mock.finished.set()
        mock.shutdown()


def refusal(cause):
    with pytest.raises(InputError, match=cause) as caught:
        load_data(fred=True)
    error = caught.value
    assert error.__cause__ is error.__context__ is None
    report = traceback.TracebackException.from_exception(error, capture_locals=True)
    assert KEY not in "".join(report.format())


def test_download_is_cached_without_the_key(server, tmp_path):
    frame = load_data(fred=True)
    np.testing.assert_allclose(frame, [[0.7, 2, 5]] * 4)
    assert frame.attrs["source"] == "FRED"
    assert server.requests[0] == {
        "path": "/fred/series/observations",
        "series_id": "GDPC1",
        "api_key": KEY,
    }
    assert load_data(fred=True).equals(frame)
    files = list((tmp_path / "fred").iterdir())
    assert len(server.requests) == len(files) == 4
    assert not any(KEY in file.name + file.read_text() for file in files)


def test_a_dropped_connection_is_tried_again(server):
    server.script += [DROP, CUT]
    assert len(load_data(fred=True)) == 4 and server.waits == [1, 2]


def test_a_connection_that_always_drops_is_given_up(server):
    server.script += [DROP] * 4
    refusal("dropped each time")


def test_a_certificate_error_gives_the_remedy(monkeypatch):
    def untrusted(*_, **__):
        raise urllib.error.URLError(ssl.SSLCertVerificationError(1, "self-signed"))

    monkeypatch.setattr(urllib.request, "urlopen", untrusted)
    refusal("certificate could not be verified.*SSL_CERT_FILE")


def test_vintage(server):
    load_data(fred=True)
    assert load_data(fred=True, vintage="2013-01-30").attrs["vintage"] == "2013-01-30"
    windows = [(query["realtime_start"], query["realtime_end"]) for query in server.requests[4:]]
    assert windows == [("2013-01-30", "2013-01-30")] * 4


@pytest.mark.parametrize(("age", "requests"), [(None, 2), (0, 2), (30, 1)])
def test_only_past_vintages_outlive_a_day(server, monkeypatch, age, requests):
    today = datetime.datetime.now(datetime.UTC).date()
    vintage = None if age is None else today - datetime.timedelta(age)
    fred.fetch("GDPC1", vintage)
    monkeypatch.setattr(fred_cache, "time", SimpleNamespace(time=lambda: time.time() + 86400))
    fred.fetch("GDPC1", vintage)
    assert len(server.requests) == requests


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: "[]",
        lambda text: text.replace("100.0", "900.0"),
        lambda text: json.dumps(json.loads(text) | {"format": 0}),
    ],
)
def test_damaged_entry_is_fetched_again(server, tmp_path, damage):
    fred.fetch("GDPC1", None)
    (entry,) = (tmp_path / "fred").iterdir()
    entry.write_text(damage(entry.read_text()))
    assert fred.fetch("GDPC1", None).observations["1990-01-01"] == 100
    assert len(server.requests) == 2


def test_entry_of_format_one_still_opens(tmp_path):
    (tmp_path / "entry.json").write_text(
        '{"format": 1, "retrieved": 1700000000.0, "observations": {"1990-01-01": 1.5}, '
        '"sha256": "42aa390608690e210689d597de20731a0a739a4f320dda89c8baebc9f897e40d"}'
    )
    entry = fred_cache.load(tmp_path / "entry.json", datetime.date(2013, 1, 30))
    assert entry.observations == {"1990-01-01": 1.5}


def test_unwritable_cache_is_only_a_notice(tmp_path):
    (tmp_path / "fred").touch()
    with pytest.warns(ZlbestWarning, match="not cached"):
        assert len(fred.fetch("GDPDEF", None).observations) == 12


def test_retries_with_bounded_waits(server):
    server.script += [(503, "<html>Busy"), (429, '<error code="429" message="Slow down"/>')]
    assert len(fred.fetch("GDPDEF", None).observations) == 12
    assert server.waits == [1, 30]


def test_retries_end(server):
    server.script += [(500, "")] * 9
    refusal("GDPC1 from FRED: HTTP status 500 after 4 attempts")
    assert len(server.requests) == 4


@pytest.mark.parametrize(
    ("status", "body", "cause"),
    [
        (400, f'<error code="400" message="Key {KEY} is unknown."/>', r"Key \[key\] is unknown"),
        (403, "<html><p>Forbidden", "HTTP status 403"),
        (200, "<html>Sign in</html>", "not FRED's XML"),
        (200, observations("GDPC1")[:200], "not FRED's XML"),
        (200, '<observations count="0"/>', "no observations"),
        (200, observations("GDPC1").replace('count="13"', 'count="99"'), "incomplete"),
        (200, observations("GDPC1").replace("100.0", KEY), "could not convert"),
    ],
    ids=["bad key", "forbidden", "html", "cut short", "empty", "paged", "not a number"],
)
def test_bad_reply_is_neither_retried_nor_cached(server, tmp_path, status, body, cause):
    server.script.append((status, body))
    refusal(cause)
    assert len(server.requests) == 1
    assert not list(tmp_path.iterdir())


def test_timeout(server, monkeypatch):
    monkeypatch.setattr(fred, "TIMEOUT_SECONDS", 0.1)
    server.script.append(STALL)
    refusal("timed out")


def test_invalid_url_does_not_show_the_key(server, monkeypatch):
    monkeypatch.setenv("ZLBEST_FRED_URL", server.url + "/a b")
    refusal("InvalidURL")


def test_missing_key(server, monkeypatch):
    monkeypatch.delenv("FRED_API_KEY")
    refusal("FRED_API_KEY")
    assert not server.requests


@pytest.mark.filterwarnings("ignore::zlbest.ZlbestWarning")
def test_the_policy_round_runs_to_the_end_of_freds_data(server, monkeypatch):
    def until_2031(series):
        """Each level grows by 1% a quarter, and the rate is 4% a year."""
        months = range(0, 12 * 50, 1 if series in MONTHLY_SERIES else 3)
        rows = "".join(
            f'<observation date="{1982 + m // 12}-{m % 12 + 1:02}-01" '
            f'value="{4 if series == "FEDFUNDS" else 100 * math.exp(m / 300)}"/>'
            for m in months
        )
        return f"<observations>{rows}</observations>"

    monkeypatch.setitem(globals(), "observations", until_2031)
    data = load_inputs(bundled("runs") / "policy_round.toml", True, None).samples["filter"]
    assert [str(quarter) for quarter in data.index[[0, -1]]] == ["1984Q1", "2031Q4"]
    last = data.iloc[-1].drop("labobs").to_dict()
    expected = {"dy": 0, "dc": -1, "dinve": -1, "dw": 0, "pinfobs": 1, "robs": 1}
    assert last == pytest.approx(expected, abs=1e-9)

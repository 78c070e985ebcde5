"""Series from FRED through fredapi, adding a timeout, retries and care for the key."""

import datetime
import http.client
import math
import os
import ssl
import time
import urllib.error
import urllib.parse
import urllib.request
from typing import NamedTuple
from xml.etree import ElementTree

import fredapi

from zlbest.data.fred import cache
from zlbest.data.fred.cache import Download
from zlbest.errors import InputError

TIMEOUT_SECONDS = 30.0
RETRY_WAITS = (1.0, 2.0, 4.0)
LONGEST_WAIT = 30.0
MAX_REPLY_BYTES = 10_000_000
_DROPPED = (
    ConnectionResetError,
    ConnectionAbortedError,
    http.client.IncompleteRead,
    ssl.SSLEOFError,
)
_UNTRUSTED = (
    "its certificate could not be verified. On a Mac, run Install Certificates.command in Python's "
    "folder; behind a company's proxy, set SSL_CERT_FILE to the file of its certificates"
)


class _Reply(NamedTuple):
    status: int | None  # None when no complete reply came; `body` then says why.
    body: str
    retry_after: float = 0.0
    dropped: bool = False  # the connection broke after it was made, which may not happen again


class _Client(fredapi.Fred):
    """fredapi's requests and parsing over our own transport."""

    def __init__(self, root_url: str) -> None:
        # The base constructor would store the key and can replace urllib's global opener.
        self.root_url = root_url

    def _Fred__fetch_data(self, url: str) -> ElementTree.Element:
        """Replaces the private method through which fredapi sends every request."""
        reply, attempts = _request(url), 1
        for wait in RETRY_WAITS:
            if not (reply.dropped or reply.status == 429 or (reply.status or 0) >= 500):
                break
            time.sleep(min(max(wait, reply.retry_after), LONGEST_WAIT))
            reply, attempts = _request(url), attempts + 1
        if reply.status is None:
            raise ValueError(reply.body)
        try:
            root = ElementTree.fromstring(reply.body)
        except ElementTree.ParseError:
            root = ElementTree.Element("unreadable")
        if reply.status != 200:
            tries = f" after {attempts} attempts" if attempts > 1 else ""
            reason = _without_key(root.get("message", ""))[:300]
            raise ValueError(f"HTTP status {reply.status}{tries}. {reason}")
        if root.tag != "observations":
            raise ValueError("the reply is not FRED's XML")
        if not len(root):
            raise ValueError("the reply has no observations")
        dates = {child.get("date") for child in root}
        if len(dates) != len(root) or root.get("count", str(len(root))) != str(len(root)):
            raise ValueError("the reply is incomplete or repeats a date")
        return root


def _key() -> str:
    # Read at each use and never held in a variable, since tracebacks can print local variables.
    return os.environ.get("FRED_API_KEY", "").strip()


def _without_key(text: str) -> str:
    return text.replace(urllib.parse.quote_plus(_key()), "[key]").replace(_key(), "[key]")


def _request(url: str) -> _Reply:
    """One attempt. Failures are returned, because urllib's exceptions carry the URL and its key."""
    deadline = time.monotonic() + TIMEOUT_SECONDS
    try:
        try:
            response = urllib.request.urlopen(
                f"{url}&api_key={urllib.parse.quote_plus(_key())}", timeout=TIMEOUT_SECONDS
            )
        except urllib.error.HTTPError as error:
            response = error
        with response:
            body = b""
            # The socket's timeout alone would let a trickle of bytes go on for ever.
            while chunk := response.read1(65536):
                body += chunk
                if time.monotonic() > deadline:
                    raise TimeoutError
                if len(body) > MAX_REPLY_BYTES:
                    return _Reply(None, "the reply is too large")
            if response.length:  # bytes that were announced, and never came
                raise http.client.IncompleteRead(body)
            wait = response.headers.get("Retry-After", "")
            text = _without_key(body.decode("utf-8-sig", errors="replace"))
            return _Reply(response.status, text, float(wait) if wait.isdecimal() else 0.0)
    except (OSError, ValueError, http.client.HTTPException) as error:
        cause = getattr(error, "reason", error)
        if isinstance(cause, TimeoutError):
            return _Reply(None, f"timed out after {TIMEOUT_SECONDS:g} seconds")
        if isinstance(cause, ssl.SSLCertVerificationError):
            return _Reply(None, _UNTRUSTED)
        if isinstance(cause, _DROPPED):
            return _Reply(None, "the connection was dropped each time", dropped=True)
        detail = getattr(cause, "strerror", None) or type(cause).__name__
        return _Reply(None, f"no connection ({_without_key(detail)})")


def fetch(series: str, vintage: datetime.date | None) -> Download:
    """A series as it stood on the day `vintage`, or as it stands now."""
    if not _key():
        raise InputError(
            "Reading from FRED needs a key in the environment variable FRED_API_KEY. Get one free "
            "at https://fredaccount.stlouisfed.org/apikeys, or use the bundled snapshot."
        )
    root_url = (os.environ.get("ZLBEST_FRED_URL") or fredapi.Fred.root_url).rstrip("/")
    if not root_url.startswith(("http://", "https://")):
        raise InputError("ZLBEST_FRED_URL must start with http:// or https://.")
    path = cache.entry_path(root_url, series, vintage)
    if cached := cache.load(path, vintage):
        return cached
    # fredapi's get_series_as_of_date returns every revision of a date, not one vintage.
    window = {"realtime_start": str(vintage), "realtime_end": str(vintage)} if vintage else {}
    try:
        observations = {
            f"{date:%Y-%m-%d}": None if math.isnan(value) else value
            for date, value in _Client(root_url).get_series(series, **window).items()
        }
    except (ValueError, TypeError) as error:
        cause = _without_key(str(error)).rstrip(". ")
    else:
        download = Download(time.time(), observations)
        cache.store(path, download)
        return download
    # Raised outside the handler, so that no other exception is chained to it.
    as_of = f" as of {vintage}" if vintage else ""
    raise InputError(f"Could not get {series}{as_of} from FRED: {cause}.")

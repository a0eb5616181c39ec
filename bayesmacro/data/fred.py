"""Download a series from FRED."""

import contextlib
import hashlib
import re
import tempfile
import time
import urllib.parse
from pathlib import Path

import pandas as pd

from bayesmacro import checks, limits
from bayesmacro.data.readers.series import read_series
from bayesmacro.errors import DataWarning, InputError, warn
from bayesmacro.files import atomic, cache_folder

_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_FRESH_SECONDS = 24 * 3600


def fred(
    series_id: str, *, refresh: bool = False, timeout: float = 30.0, url: str = _URL
) -> pd.Series:
    """Download a series from the St. Louis Fed's FRED, keeping a copy for a day.

    Parameters
    ----------
    series_id : str
        Such as "GDPC1".
    refresh : bool, default False
        Whether to download it even if the copy is recent.
    timeout : float, default 30
        Seconds to wait for the server.
    url : str, optional
        Another server with the same interface.

    Returns
    -------
    Series, shape (n,)
        In FRED's units. If FRED cannot be reached, an older copy is used with a warning.

    Examples
    --------
    >>> bm.datasets.fred("GDPC1")  # doctest: +SKIP
    """
    if not isinstance(series_id, str) or not re.fullmatch(r"\w{1,60}", series_id, re.ASCII):
        raise InputError(
            f"{series_id!r} is not a FRED id. Those are letters and digits, like GDPC1."
        )
    if urllib.parse.urlsplit(url).scheme not in ("http", "https"):
        raise InputError("url must start with https://. Read local files with bm.read_series.")
    series_id = series_id.upper()
    timeout = checks.number("timeout", timeout, above=0)
    with tempfile.TemporaryDirectory() as scratch:
        copy = (cache_folder("fred") or Path(scratch)) / copy_name(series_id, url)
        if not refresh and copy.is_file() and time.time() - copy.stat().st_mtime < _FRESH_SECONDS:
            with contextlib.suppress(InputError):
                return read_series(copy)
        try:
            return _kept(_download(url, series_id, timeout), series_id, copy)
        except FileNotFoundError:
            raise InputError(
                f"FRED has no series {series_id}. Look the id up on its website."
            ) from None
        except (OSError, InputError) as error:
            return _fall_back(copy, error)


def copy_name(series_id: str, url: str = _URL) -> str:
    """Return the name under which a server's series is cached."""
    return f"{series_id}-{hashlib.sha256(url.encode()).hexdigest()[:8]}.csv"


def _kept(content: bytes, series_id: str, copy: Path) -> pd.Series:
    """Read a download, and let it replace the copy only if it is the series."""
    header = content.split(b"\n", 1)[0].upper()
    if series_id.encode() not in header or content.lstrip().startswith(b"<"):
        raise InputError(f"FRED sent no data for {series_id}. Look the id up on its website.")
    # Without a stated length, only the content shows that a download was cut short.
    earlier = copy.read_bytes() if copy.is_file() else b""
    is_shorter = len(content) < len(earlier) and earlier.startswith(content)
    if is_shorter or not content.endswith(b"\n"):
        raise ConnectionError("the download was cut short")
    with atomic(copy) as temporary:
        temporary.write_bytes(content)
        return read_series(temporary)


def _fall_back(copy: Path, error: Exception) -> pd.Series:
    if copy.is_file():
        age = time.ctime(copy.stat().st_mtime)
        warn(DataWarning(f"Cannot reach FRED's data, so the copy of {age} is used."))
        return read_series(copy)
    if isinstance(error, InputError):
        raise error
    raise InputError(
        f"Cannot reach FRED ({error}). Check the connection, or download the file and use "
        "bm.read_series."
    ) from error


def _download(url: str, series_id: str, timeout: float) -> bytes:
    import requests
    from urllib3 import Retry

    busy = (429, 500, 502, 503, 504)
    retry = Retry(
        3,
        connect=0,
        read=0,
        status_forcelist=busy,
        backoff_factor=0.2,
        retry_after_max=int(timeout),
    )
    content = bytearray()
    with requests.Session() as session:
        session.mount(url, requests.adapters.HTTPAdapter(max_retries=retry))
        reply = session.get(url, params={"id": series_id}, timeout=timeout, stream=True)
        if reply.status_code in (400, 404):
            raise FileNotFoundError(series_id)
        reply.raise_for_status()
        deadline = time.monotonic() + timeout
        for part in reply.iter_content(2**10):
            content += part
            if time.monotonic() > deadline or len(content) > limits.FILE_BYTES:
                raise TimeoutError("the download did not finish in time")
    return bytes(content)

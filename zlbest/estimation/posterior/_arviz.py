"""Import ArviZ quietly, and where the home folder cannot be written to."""

import tempfile
import warnings
from typing import Any

import platformdirs


def load_arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its notice of a coming major version
        try:
            import arviz
        except OSError:  # version 0.23 notes the date of that notice in the user's cache
            usual = platformdirs.user_cache_dir
            with tempfile.TemporaryDirectory() as spare:
                platformdirs.user_cache_dir = lambda *_, **__: spare
                try:
                    import arviz
                finally:
                    platformdirs.user_cache_dir = usual
    return arviz

"""Import ArviZ quietly, and where the home folder cannot be written to."""

import tempfile
from typing import Any

import platformdirs

from zlbest._warnings import ignoring


def load_arviz() -> Any:
    with ignoring(FutureWarning):  # its notice of a coming major version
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

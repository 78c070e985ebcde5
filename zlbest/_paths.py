"""Where bundled files and the per-user cache live."""

import os
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parent


def bundled(folder: str) -> Path:
    """The `data` or `runs` folder: inside an installed wheel, or at the top of a checkout."""
    packaged = PACKAGE / "_bundled" / folder
    return packaged if packaged.is_dir() else PACKAGE.parent / folder


def cache_directory() -> Path:
    """The per-user cache, which ZLBEST_CACHE overrides. It may not exist yet."""
    return Path(os.environ.get("ZLBEST_CACHE") or platformdirs.user_cache_dir("zlbest"))

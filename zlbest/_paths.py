"""Where bundled files and the per-user cache live."""

import functools
import hashlib
import os
from pathlib import Path

import platformdirs

from zlbest.errors import InputError

PACKAGE = Path(__file__).parent
MAX_TEXT_BYTES = 5_000_000
_MEMORY_PER_BYTE = 300  # of a parse tree
# Bytes that are not UTF-8 are read one by one, since a file passed between editors can mix both.
_LEGACY = {0xDC00 + k: bytes([k]).decode("cp1252", errors="replace") for k in range(128, 256)}


def bundled(folder: str) -> Path:
    """The `data` or `runs` folder: inside an installed wheel, or at the top of a checkout."""
    packaged = PACKAGE / "_bundled" / folder
    return packaged if packaged.is_dir() else PACKAGE.parent / folder


def cache_directory() -> Path:
    """The per-user cache, which ZLBEST_CACHE overrides. It may not exist yet."""
    return Path(os.environ.get("ZLBEST_CACHE") or platformdirs.user_cache_dir("zlbest"))


@functools.cache
def source_digest() -> str:
    """Tells apart two copies of zlbest that differ in their code but not in their version."""
    digest = hashlib.sha256()
    for path in sorted(PACKAGE.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def code_version() -> str:
    """The version and the digest of the source, which together say what computed a number."""
    from zlbest import __version__

    return f"{__version__}+{source_digest()}"


def find_file(source: str | os.PathLike[str], kind: str, folder: Path, suffix: str) -> Path:
    """A user's file, or else the bundled one of that name."""
    names = sorted(path.stem for path in folder.glob(f"*{suffix}"))
    if os.path.isfile(source):
        return Path(source)
    if source in names:
        return folder / f"{source}{suffix}"
    raise InputError(f"'{source}' is neither a file nor a bundled {kind} ({', '.join(names)})")


def read_text(path: Path) -> str:
    """A model or recipe, in UTF-8, Windows-1252 (Latin-1) or (with a byte-order mark) UTF-16."""
    try:
        if (size := path.stat().st_size) > MAX_TEXT_BYTES:
            raise InputError(
                f"{path.name}: the file has {size / 1e6:.1f} MB and would need about "
                f"{size * _MEMORY_PER_BYTE / 1e9:.1f} GB of memory; the limit is "
                f"{MAX_TEXT_BYTES / 1e6:.0f} MB"
            )
        raw = path.read_bytes()
    except OSError as problem:
        raise InputError(f"{path}: {problem.strerror}") from None
    if raw[:2] in (b"\xff\xfe", b"\xfe\xff"):
        text = raw.decode("utf-16", errors="replace")
    else:
        text = raw.decode("utf-8-sig", errors="surrogateescape").translate(_LEGACY)
    return text.replace("\r\n", "\n").replace("\r", "\n")

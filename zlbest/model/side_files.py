"""The files that a model reads beside its own. They are kept in comments at the end of its text."""

import base64
import os
import re
import zlib
from pathlib import Path, PurePosixPath

from zlbest._paths import read_text
from zlbest.errors import InputError
from zlbest.model.limits import MAX_SIDE_BYTES

_KEPT = re.compile(r'\n// zlbest file "([^"\n]+)" ([A-Za-z0-9+/=]+)(?=\n|\Z)')


def alike(path: Path) -> list[Path]:
    """The files in the folder of `path` that have its name, in any case."""
    try:
        return [item for item in path.parent.iterdir() if item.name.lower() == path.name.lower()]
    except (OSError, ValueError):
        return []


class SideFiles:
    """Files by their names relative to the model: those kept in `text`, then those in `folder`.

    `bare` is the text without them, and `consulted` says whether any file has been asked for.
    """

    def __init__(self, text: str, folder: Path | None = None) -> None:
        self.bare, self.folder, self.consulted = _KEPT.sub("", text), folder, False
        self._kept: dict[str, bytes] = {}
        for name, packed in _KEPT.findall(text):
            try:
                content = zlib.decompressobj().decompress(
                    base64.b64decode(packed), MAX_SIDE_BYTES + 1
                )
            except (ValueError, zlib.error):
                raise InputError(f"the copy of {name} in the model's text is damaged") from None
            self._make_room(name, len(content))
            self._kept[name] = content

    def _make_room(self, name: str, size: int) -> None:
        if size + sum(map(len, self._kept.values())) > MAX_SIDE_BYTES:
            limit = f"{MAX_SIDE_BYTES / 1e6:.0f} MB"
            raise InputError(f"with {name}, the files that the model reads are over {limit}")

    def has(self, name: str) -> bool:
        """Whether there is a file `name`. This alone does not count as consulting it."""
        return name in self._kept or bool(self.folder and os.path.isfile(self.folder / name))

    def spelt(self, name: str) -> str:
        """`name`, or else the one file whose name differs from it only in case."""
        near = [kept for kept in self._kept if kept.lower() == name.lower()]
        if self.folder is not None and not near:
            near = [str(PurePosixPath(name).with_name(x.name)) for x in alike(self.folder / name)]
        return near[0] if len(near) == 1 and not self.has(name) else name

    def content(self, name: str) -> bytes | None:
        """The bytes of the file `name`, or None if there is none."""
        return self._find(name, False)

    def text(self, name: str) -> str | None:
        """The text of the file `name`, or None if there is none."""
        content = self._find(name, True)
        return None if content is None else content.decode(errors="replace")

    def _find(self, name: str, is_text: bool) -> bytes | None:
        self.consulted = True
        if name in self._kept or self.folder is None or re.search('["\n]', name):
            return self._kept.get(name)
        if not os.path.isfile(path := self.folder / name):
            return None
        try:
            self._make_room(name, path.stat().st_size)
            content = read_text(path).encode(errors="replace") if is_text else path.read_bytes()
        except OSError as problem:
            raise InputError(f"{name}: {problem.strerror}") from None
        return self._kept.setdefault(name, content)

    def seal(self, text: str) -> str:
        """`text` with the files that have been read. No other can be read afterwards."""
        self.folder = None
        packed = {name: base64.b64encode(zlib.compress(x)) for name, x in self._kept.items()}
        return text + "".join(f'\n// zlbest file "{n}" {x.decode()}' for n, x in packed.items())

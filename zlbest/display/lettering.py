"""Users' labels in figures: as they were typed, in a font that has their letters."""

import functools
from contextlib import suppress

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from zlbest._text import printable
from zlbest._warnings import warn


def letter(text: Text) -> None:
    """The text is never read as mathematics. A letter that no font has becomes a question mark."""
    text.set_parse_math(False)
    words = printable(text.get_text()).replace("\t", " ")
    if not words.isascii():
        usual = font_manager.get_font(font_manager.findfont(text.get_fontproperties()))
        lacking = [x for x in words if not (x.isascii() or usual.get_char_index(ord(x)))]
        fonts = {x: _font_with(x) for x in lacking}
        text.set_fontfamily([*text.get_fontfamily(), *dict.fromkeys(filter(None, fonts.values()))])
        if unknown := [x for x, font in fonts.items() if font is None]:
            warn(
                f"No installed font has the letters {''.join(unknown)}, so figures show question "
                "marks for them; install one that has, such as Noto Sans"
            )
            words = words.translate(dict.fromkeys(map(ord, unknown), "?"))
    text.set_text(words)


@functools.cache
def _font_with(character: str) -> str | None:
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.name):
        # Matplotlib's "Last Resort" draws a box for every letter.
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name:
            with suppress(OSError, RuntimeError):
                if FT2Font(font.fname).get_char_index(ord(character)):
                    return font.name
    return None

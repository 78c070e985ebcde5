"""A hook for MkDocs that turns LaTeX into MathML, which a browser shows with no script."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, **_context: object) -> str:
    def rendered(formula: re.Match[str]) -> str:
        tag, display = formula[1], "block" if formula[1] == "div" else "inline"
        return (
            f'<{tag} class="formula">{convert(html.unescape(formula[2]), display=display)}</{tag}>'
        )

    return _FORMULA.sub(rendered, content)

"""A report as one HTML file that needs nothing else."""

import base64
import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from zlbest.display.cells import table_rows, with_footnotes


@dataclass
class Page:
    """It opens with its findings, the steps that failed and the warnings; then come its parts."""

    title: str
    notices: list[str] = field(default_factory=list)
    findings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    parts: list[dict[str, Any]] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.parts.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.parts.append({"kind": "text", "text": text})

    def listing(self, text: str) -> None:
        self.parts.append({"kind": "listing", "text": text})

    def table(self, table: pd.DataFrame, caption: str) -> None:
        table, notes = with_footnotes(table)
        self.parts.append(
            {
                "kind": "table",
                "text": caption,
                "head": list(map(str, table.columns)),
                "rows": table_rows(table),
            }
        )
        for note in notes:
            self.text(note)

    def figure(self, figure: Figure, caption: str) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        width = int(96 * figure.get_figwidth())
        self.parts.append(
            {
                "kind": "figure",
                "text": caption,
                "width": width,
                "image": base64.b64encode(image.getvalue()).decode(),
            }
        )

    def html(self) -> str:
        source = Path(__file__).with_name("page.html.jinja").read_text(encoding="utf-8")
        template = jinja2.Environment(
            autoescape=True, undefined=jinja2.StrictUndefined
        ).from_string(source)
        return template.render(page=self)

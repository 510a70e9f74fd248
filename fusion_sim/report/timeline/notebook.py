"""The timeline in a notebook."""

import html
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Timeline:
    """A result's timeline, which a notebook shows. `html` is a whole page of its own."""

    html: str

    def __repr__(self) -> str:
        return "<A timeline. A notebook shows it, and its `html` is a page for a browser.>"

    def _repr_html_(self) -> str:
        """In a frame, it shares no script and no style with the notebook."""
        style = "width:100%;height:1100px;border:0;background:#fff"
        return f'<iframe title="Timeline" style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'

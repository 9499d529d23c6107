"""A figure as a picture for a browser."""

import io
import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def svg_of(figure: "Figure") -> bytes:
    from matplotlib import rc_context

    buffer = io.BytesIO()
    # Text stays text, so the browser supplies the glyphs that Matplotlib's font lacks.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "vabo"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Left to `savefig`, the layout would draw the whole figure once more.
        if layout := figure.get_layout_engine():
            layout.execute(figure)
            figure.set_layout_engine(None)
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return buffer.getvalue()

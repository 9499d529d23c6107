"""A figure that a notebook shows without `pyplot`. Importing this loads Matplotlib."""

import io

from botorch_vabo._extras import needs_extra

with needs_extra("report"):
    from matplotlib.figure import Figure


class NotebookFigure(Figure):
    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

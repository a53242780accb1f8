"""The figure of a page. It loads matplotlib, so it is imported late."""

import io
import sys

from matplotlib import get_backend
from matplotlib.figure import Figure


class Page(Figure):
    """As the value of a notebook's cell it appears once, whether pyplot has it or not."""

    def _ipython_display_(self) -> None:
        if self.canvas.manager is not None:
            backend = get_backend().lower()
            if backend != "agg" and "inline" not in backend:
                return  # it has a window or a widget
            sys.modules["matplotlib.pyplot"].close(self)  # or the end of the cell shows it again
        self.savefig(picture := io.BytesIO(), format="png", dpi=self.dpi)
        display = sys.modules["IPython.display"]
        display.display(display.Image(picture.getvalue()))

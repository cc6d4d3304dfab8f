"""Self-contained HTML pages from the templates beside this file."""

import math
from functools import cache, partial
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from numpy.typing import ArrayLike

from fadeloop.report.figures import Figure
from fadeloop.report.pens import Palette


def render(template: str, **values: Any) -> str:
    """Fill a template. All text is escaped."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fadeloop.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["chart"] = partial(to_chart, palette=Palette())
    page = environment.get_template(template)
    return page.render(version=version("fadeloop"), script=Markup(script()), **values)


@cache
def script() -> str:
    """BokehJS and `charts.js`. Bokeh's Python half takes a second to import, and is not needed."""
    bokeh = find_spec("bokeh")
    assert bokeh
    folder = Path(str(bokeh.origin)).parent / "server" / "static" / "js"
    parts = folder / "bokeh.min.js", folder / "bokeh-api.min.js", files(__package__) / "charts.js"
    return "\n".join(part.read_text("utf-8") for part in parts)


def to_chart(figure: Figure, palette: Palette) -> dict[str, Any]:
    """The figure as `charts.js` takes it."""
    lines = []
    for series, pen in zip(figure.series, palette.pens(figure.series), strict=True):
        low, high = series.interval or ((), ())
        numbers = {"x": series.x, "y": series.y, "low": low, "high": high}
        # A value that can be read out has digits to spare, so that it is not rounded twice.
        digits = 4 if series.style == "cloud" else 9
        lines.append(
            {"label": series.label, "group": series.group, "name": series.name}
            | {"style": series.style, "pen": pen._asdict()}
            | {"cut": [] if series.cut_at is None else _rounded([series.cut_at], digits)}
            | {name: _rounded(values, digits) for name, values in numbers.items()}
        )
    return vars(figure) | {"series": [line for line in lines if line["x"]]}


def _rounded(values: ArrayLike, digits: int) -> list[float | None]:
    numbers = np.asarray(values, float).tolist()
    return [float(f"{each:.{digits}g}") if math.isfinite(each) else None for each in numbers]

"""Self-contained HTML pages from the templates beside this file."""

import base64
from importlib.metadata import version
from typing import Any

import jinja2

from fadeloop.report.figures import Figure
from fadeloop.report.plots import to_svg


def render(template: str, **values: Any) -> str:
    """Fill a template. All text is escaped, and `figure | image` is a data URI."""
    palette: dict[str, str] = {}

    def image(figure: Figure) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(to_svg(figure, palette)).decode()

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fadeloop.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["image"] = image
    return environment.get_template(template).render(version=version("fadeloop"), **values)

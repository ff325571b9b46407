"""What all HTML is made with, so that users' text is escaped in one way."""

import jinja2

from edgemarket.results.display import wording


def templates_of(*packages: str) -> jinja2.Environment:
    """Those in each package's folder `templates`, and in this one's."""
    loaders = [jinja2.PackageLoader(package) for package in (*packages, "edgemarket.results.display")]
    templates = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    templates.filters.update(number=wording.number, printable=wording.printable)
    return templates

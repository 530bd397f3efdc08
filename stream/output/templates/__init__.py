"""The templates of every page. Names come from users, so all text is escaped unless it is `Markup`."""

import functools
from importlib.resources import files

import jinja2
from markupsafe import Markup

from gridverdict.stream.messages import wording


def render(template: str, **values: object) -> Markup:
    return Markup(_environment().get_template(template).render(values))


@functools.cache
def source(name: str) -> Markup:
    """A style sheet or a script, to go into a page as it is."""
    return Markup(files(__package__).joinpath(name).read_text(encoding="utf-8"))


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: str(source(name))),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(words=wording, source=source)
    environment.filters["sentence"] = lambda text: text[:1].upper() + text[1:]
    return environment

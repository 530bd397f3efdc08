"""Settings from flags, variables and a TOML file, in that order of precedence."""

import difflib
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import msgspec

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.text import read_text
from gridverdict.stream.config.connection import SECRETS, checked
from gridverdict.stream.config.settings import Settings

PREFIX = "GRIDVERDICT_"
FIELDS = {field.name: field for field in msgspec.structs.fields(Settings)}

# The settings that have a value for each grid, with their flags and what that value is.
BY_GRID = {
    "grids": ("--grid", "CASE", "case118"),
    "grid_policies": ("--grid-policy", "POLICY", "paper"),
    "grid_contingencies": ("--grid-contingencies", "OUTAGES", "branches"),
}

_SHOWN_CHARACTERS = 5  # longer text that fits no setting may be a secret in the wrong place
_SECRET_NAME = re.compile(r"(.*[_.-])?(password|passwd|secret|token)", re.IGNORECASE)
_GRID_NAME = re.compile(r"\w[\w .:-]{0,127}")
# Kubernetes sets these for every Service whose name starts with gridverdict.
_SERVICE_LINK = re.compile(r"\w*_(SERVICE_HOST|SERVICE_PORT\w*|PORT_\d+_(TCP|UDP)\w*)=.*|\w*_PORT=(tcp|udp)://.*")
_SWITCHES = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def gather(
    flags: Mapping[str, Any],
    config: str | Path | None = None,
    environ: Mapping[str, str] = os.environ,
    warn: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """The values that were given anywhere, for `build_settings`.

    A flag that is None was not given. `warn` is told of each GRIDVERDICT_* variable that names no setting.
    """
    config = config or environ.get(f"{PREFIX}CONFIG")
    given = {name: _convert(name, value, flag_of(name)) for name, value in flags.items() if value is not None}
    values: dict[str, Any] = {}
    for layer in (_from_file(Path(config)) if config else {}, _from_variables(environ, warn), given):
        for secret in SECRETS:
            # A secret and its file are one setting, as far as precedence goes.
            if secret in layer or f"{secret}_file" in layer:
                values |= {secret: None, f"{secret}_file": None}
        values |= layer
    return values


def flag_of(name: str) -> str:
    return BY_GRID[name][0] if name in BY_GRID else "--" + name.replace("_", "-")


def _from_file(path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    values = {}
    for key, value in table.items():
        name = _name_of(key)
        if name not in FIELDS:
            raise InputError(f"{path}: unknown setting '{key}'{_hint(name, FIELDS)}")
        values[name] = _beside(path.expanduser().parent, name, _convert(name, value, f"{path}: {key}"))
    # TOML puts every key after [grids] into that table.
    for name in BY_GRID:
        if misplaced := [key for key in values.get(name, ()) if _is_a_setting(key)]:
            raise InputError(f"{path}: move '{misplaced[0]}' above [{name}], where it would name a grid")
    return values


def _is_a_setting(key: str) -> bool:
    """A setting of one word could as well be a grid's name."""
    return (_name_of(key) in FIELDS and "_" in _name_of(key)) or _SECRET_NAME.fullmatch(key) is not None


def _from_variables(environ: Mapping[str, str], warn: Callable[[str], None]) -> dict[str, Any]:
    values = {}
    for variable, text in environ.items():
        if not variable.startswith(PREFIX) or not text or _SERVICE_LINK.fullmatch(f"{variable}={text}"):
            continue
        name = _name_of(variable.removeprefix(PREFIX))
        if name in FIELDS:
            values[name] = _convert(name, text, variable)
        elif name not in ("config", "search_memory"):
            warn(f"{variable} is no setting{_hint(variable, (PREFIX + known.upper() for known in FIELDS))}")
    return values


def _name_of(key: str) -> str:
    name = key.strip().lower().replace("-", "_")
    return "grids" if name == "grid" else name


def _hint(word: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(word, list(known), n=1)
    return f"; did you mean '{near[0]}'?" if near else ""


def _convert(name: str, value: Any, source: str) -> Any:
    if name in SECRETS:
        if not isinstance(value, str):
            raise InputError(f"{source} must be text in quotes")
        return value
    if name in BY_GRID:
        return _by_grid(name, value, source)
    if name == "bootstrap_servers" and isinstance(value, list):
        value = ",".join(map(str, value))
    kind = msgspec.inspect.type_info(FIELDS[name].type)
    kind = getattr(kind, "type", kind)
    kind = getattr(kind, "types", [kind])[0]  # without None
    if isinstance(value, str):
        value = value.strip()
    if isinstance(kind, msgspec.inspect.LiteralType):
        choices = {str(choice).lower(): choice for choice in kind.values}
        if str(value).lower() not in choices:
            known = ", ".join(map(str, kind.values))
            raise InputError(f"{source}: {_shown(value)} is not one of {known}{_hint(str(value).lower(), choices)}")
        return choices[str(value).lower()]
    if isinstance(kind, msgspec.inspect.BoolType) and isinstance(value, str):
        value = _SWITCHES.get(value.lower(), value)
    try:
        return msgspec.convert(value, FIELDS[name].type, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"{source}: cannot use {_shown(value)}: expected {_expectation(str(error))}") from None


def _shown(value: Any) -> str:
    is_harmless = isinstance(value, bool | float) or len(str(value)) <= _SHOWN_CHARACTERS
    return repr(value) if is_harmless else "the value"


def _expectation(complaint: str) -> str:
    wanted = complaint.removeprefix("Expected ").partition(", got")[0].replace(" | null", "")
    words = {"`int`": "a whole number", "`float`": "a number", "`str`": "text", "`bool`": "true or false"}
    return re.sub(r"`\w+`", lambda kind: words.get(kind[0], kind[0]), wanted)


def _by_grid(setting: str, value: Any, source: str) -> dict[str, str]:
    _, what, example = BY_GRID[setting]
    if isinstance(value, dict):
        pairs = list(value.items())
    else:
        entries = value if isinstance(value, list | tuple) else str(value).split(",")
        pairs = [tuple(part.strip() for part in str(entry).partition("=")[::2]) for entry in entries]
    grids: dict[str, str] = {}
    for name, case in pairs:
        if isinstance(case, str) and not case:
            raise InputError(f"{source}: {_shown(name)} is not NAME={what}, such as north={example}")
        if not isinstance(case, str):
            raise InputError(f"{source}: '{name}' is not a grid with text in quotes. Settings go above [{setting}]")
        if not _GRID_NAME.fullmatch(name):
            raise InputError(f"{source}: {name!r} cannot name a grid: use up to 128 letters, digits, spaces and _.:-")
        if name in grids:
            raise InputError(f"{source}: the grid '{name}' is given twice")
        grids[name] = case
    return grids


def _beside(folder: Path, name: str, value: Any) -> Any:
    """Paths in a settings file start from its folder. A case, a policy or outages may also be a built-in name."""
    is_case = name == "grids"

    def located(text: str) -> str:
        path = folder / Path(text).expanduser()
        is_path = name.endswith("_file") or path.suffix or len(Path(text).parts) > 1 or path.is_file()
        return str(path) if is_path or (is_case and path.is_dir()) else text  # a CGMES case is a folder

    if name in BY_GRID:
        return {grid: located(each) for grid, each in value.items()}
    return located(value) if name in ("policy", "contingencies") or name.endswith("_file") else value


def build_settings(values: Mapping[str, Any]) -> Settings:
    """Fill in the defaults, and check the values against each other."""
    return checked(Settings(**values))

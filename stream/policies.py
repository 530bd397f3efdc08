"""The policy that --policy names: a built-in one, or a TOML file."""

import tomllib
from pathlib import Path

from gridverdict.models.acopf.policy import BUILT_IN, Policy, policy_from_dict
from gridverdict.models.errors import InputError
from gridverdict.models.text import read_text


def read_policy(source: str | Path) -> Policy:
    if isinstance(source, str) and source.lower() in BUILT_IN:
        return BUILT_IN[source.lower()]
    if not Path(source).suffix and not Path(source).exists():
        raise InputError(f"there is no policy '{source}': give {', '.join(BUILT_IN)} or a TOML file")
    text = read_text(source)
    try:
        return policy_from_dict(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source} is not valid TOML: {error}") from None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

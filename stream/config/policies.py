"""The policy that --policy names: a built-in one, or a TOML file."""

import re
import tomllib
from pathlib import Path

from gridverdict.models.contract.errors import InputError
from gridverdict.models.contract.policy import BUILT_IN, Policy, policy_from_dict
from gridverdict.models.contract.text import read_text


def read_policy(source: str | Path) -> Policy:
    if isinstance(source, str) and source.lower() in BUILT_IN:
        return BUILT_IN[source.lower()]
    if not Path(source).suffix and not Path(source).exists():
        raise InputError(f"there is no policy '{source}': give {', '.join(BUILT_IN)} or a TOML file")
    text = read_text(source)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        # Showing the line brings out what an editor hides, such as a no-break space.
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1] if found else ""
        raise InputError(f"{source} is not valid TOML: {error}" + (f": {line!r:.100}" if line else "")) from None
    if not tables:
        raise InputError(f'{source} sets nothing; for a policy under which no limit may give, write base = "none"')
    try:
        return policy_from_dict(tables)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None

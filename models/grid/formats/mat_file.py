"""The case struct in a MATLAB .mat file."""

import io
from typing import Any

from gridverdict.models.errors import InputError


def struct_from_mat(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:
        raise InputError("MATLAB's version 7.3 files cannot be read: save the case with -v7") from None
    except Exception as error:  # SciPy has no one class for a damaged file
        raise InputError(f"this .mat file is damaged, or was not saved with -v7 or -v6 ({error})") from None
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in cases or len(cases) == 1:
        return cases.get("mpc") or next(iter(cases.values()))
    if cases:
        raise InputError(f"the file holds several cases ({', '.join(cases)}): name the one to use mpc")
    return {name: value for name, value in variables.items() if not name.startswith("__")}

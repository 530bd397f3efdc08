"""The case struct in a MATLAB .mat file."""

import io
import pickle
import subprocess
import sys
from typing import Any

from gridverdict.models.contract.errors import InputError

_DAMAGED = "this .mat file is damaged, or was not saved with -v7 or -v6"


def struct_from_mat(data: bytes) -> dict[str, Any]:
    # One wrong byte can make SciPy's reader crash its process, so it gets one of its own.
    child = subprocess.run([sys.executable, "-P", __file__], input=data, capture_output=True, check=False)
    if child.returncode:
        if data.startswith(b"MATLAB 7.3"):
            raise InputError("MATLAB's version 7.3 files cannot be read: save the case with -v7")
        causes = child.stderr.decode(errors="replace").splitlines()
        raise InputError(f"{_DAMAGED} ({causes[-1]})" if causes else _DAMAGED)
    variables = pickle.loads(child.stdout)
    cases = {name: value for name, value in variables.items() if isinstance(value, dict) and "bus" in value}
    if "mpc" in cases or len(cases) == 1:
        return cases.get("mpc") or next(iter(cases.values()))
    if cases:
        raise InputError(f"the file holds several cases ({', '.join(cases)}): name the one to use mpc")
    return {name: value for name, value in variables.items() if not name.startswith("__")}


if __name__ == "__main__":
    from scipy.io import loadmat

    pickle.dump(loadmat(io.BytesIO(sys.stdin.buffer.read()), simplify_cells=True), sys.stdout.buffer)

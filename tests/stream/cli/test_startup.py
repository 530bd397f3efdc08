import subprocess
import sys

SOLVE = """
import sys
from gridverdict.stream.cli import app

app(["solve", "case9"], standalone_mode=False)
assert not {"scipy.stats", "pyomo.environ", "cvxpy", "pandas"} & set(sys.modules)

from pyomo.common.dependencies import scipy

assert scipy.stats.norm.cdf(0) == 0.5
"""


def test_solve_leaves_out_slow_libraries_and_pyomo_still_finds_scipy():
    done = subprocess.run([sys.executable, "-c", SOLVE], capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
    assert "5,296.69" in done.stdout

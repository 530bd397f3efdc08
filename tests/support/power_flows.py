"""Power flows of PYPOWER cases: ours, and pypowsybl's under the same rules."""

import numpy as np
import pypowsybl
from scipy.io import savemat

from gridverdict.models.assess.operated import AsOperated
from gridverdict.models.assess.security.study import Study
from gridverdict.models.contract.options import Options
from gridverdict.models.contract.verdict import Slack, Verdict
from gridverdict.models.readers.case import read_case


def operated(case, scenario=None):
    grid = read_case(case) if isinstance(case, dict) else case
    return AsOperated(grid).solve(scenario or grid.scenario)[0].operated


def verdict_as_operated(grid, scenario):
    """As much of a verdict as a study reads."""
    slack = Slack("l1", 0, None)
    return Verdict(
        verdict="undecided", path="cold", summary="", load_mw=0, slack=slack, operated=operated(grid, scenario)
    )


def study(grid, scenario=None, **options):
    scenario = scenario or grid.scenario
    options = Options(**{"contingencies": "all", "cures": 0, "all_outcomes": True, **options})
    return Study(grid, options).run(scenario, verdict_as_operated(grid, scenario))


def by_name(security):
    return {outcome.name: outcome for outcome in security.outcomes}


def for_both_tools(case):
    """OpenLoadFlow keeps units at 0 MW or over their maximum from the slack, and moves transformers' charging."""
    case = {**case, **{name: case[name].astype(float) for name in ("bus", "gen", "branch")}}
    case["gen"][:, 1] = case["gen"][:, [1, 8]].min(axis=1)
    case["gen"][case["gen"][:, 1] == 0, 8] = 0
    case["branch"][case["branch"][:, 8] != 0, 4] = 0
    case["bus"][:, 9] = 1
    return case


def powsybl_network(case, folder):
    savemat(folder / "case.mat", {"mpc": {name: case[name] for name in ("version", "baseMVA", "bus", "gen", "branch")}})
    return pypowsybl.network.load(folder / "case.mat")


def powsybl_rules():
    return pypowsybl.loadflow.Parameters(
        distributed_slack=True,
        balance_type=pypowsybl.loadflow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
        use_reactive_limits=True,
        provider_parameters={
            "slackBusPMaxMismatch": "1e-5",
            "newtonRaphsonConvEpsPerEq": "1e-9",
            "maxOuterLoopIterations": "100",
        },
    )


def assert_same_voltages(point, theirs):
    """`theirs` has `v_mag` and `v_angle`, and is indexed by bus number. Angles count from the first bus."""
    assert sorted(theirs.index) == sorted(point.bus)
    theirs = theirs.loc[point.bus]
    np.testing.assert_allclose(point.vm_pu, theirs["v_mag"], atol=1e-6, rtol=0)
    angles = theirs["v_angle"].to_numpy()
    np.testing.assert_allclose(np.array(point.va_deg) - point.va_deg[0], angles - angles[0], atol=1e-4, rtol=0)

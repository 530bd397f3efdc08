"""pypowsybl and pandapower as oracles: their own grids, saved by them, and their power flows at our points."""

import warnings

import numpy as np
import pytest

from gridverdict.models.assess.solve import solve
from gridverdict.models.certify.audit import Auditor
from gridverdict.models.contract.options import Options

_SUFFIXES = {"XIIDM": "xiidm", "CGMES": "zip", "UCTE": "uct", "PSS/E": "raw", "MATPOWER": "mat"}


def solved(grid, proof_seconds=0):
    verdict = solve(grid, Options(headroom=False, proof_seconds=proof_seconds))
    assert Auditor(grid).faults(grid.scenario, verdict) == []
    return verdict


def save(network, folder, format_name="XIIDM"):
    path = folder / f"case.{_SUFFIXES[format_name]}"
    if format_name == "CGMES":
        path.write_bytes(network.save_to_binary_buffer("CGMES").getvalue())
    else:
        network.save(path, format_name)
    return path


def run_powsybl(network, **settings):
    from pypowsybl import loadflow

    precise = {"slackBusPMaxMismatch": "1e-3", "newtonRaphsonConvEpsPerEq": "1e-8"}
    results = loadflow.run_ac(network, loadflow.Parameters(provider_parameters=precise, **settings))
    assert results[0].status.name == "CONVERGED"
    return results


def run_pandapower(net):
    import pandapower

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pandapower.runpp(net, calculate_voltage_angles=True, numba=False)


def save_pandapower(net, folder):
    import pandapower

    pandapower.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def voltages(grid, point):
    """By key, as complex per-unit values."""
    key_of = dict(zip(grid.buses.number.tolist(), grid.labels["bus"].keys, strict=True))
    values = np.multiply(point.vm_pu, np.exp(1j * np.radians(point.va_deg)))
    return {key_of[number]: value for number, value in zip(point.bus, values, strict=True)}


def outputs(grid, point):
    """For each running unit: its key, P, Q and voltage in per unit."""
    size = dict(zip(point.bus, point.vm_pu, strict=True))
    for gen, p, q in zip(point.gen, point.p_mw, point.q_mvar, strict=True):
        yield grid.labels["gen"].keys[gen - 1], p, q, size[grid.buses.number[grid.generators.bus[gen - 1]]]


def assert_same_voltages(ours, theirs, islands=None):
    """To 1e-4 per unit, once each island is turned to the same reference angle."""
    assert theirs
    islands = islands or dict.fromkeys(theirs, 0)
    turn = {islands[key]: np.exp(1j * np.angle(ours[key] / value)) for key, value in theirs.items()}
    assert {key: ours[key] for key in theirs} == pytest.approx(
        {key: value * turn[islands[key]] for key, value in theirs.items()}, abs=1e-4
    )

"""Each folder imports only from the layers below it. Imports inside functions and for type checking count too."""

import ast
import functools
import graphlib
from importlib.util import resolve_name

import pytest

from tests.support.files import ROOT

# A layer may import the layers that it names, and whatever those may import.
LAYERS = {
    "models.contract": [],
    "models.numerics": [],
    "models.backends": ["models.numerics"],
    "models.grid": ["models.contract", "models.numerics"],
    "models.readers": ["models.grid"],
    "models.acopf": ["models.grid"],
    "models.certify": ["models.acopf"],
    "models.pop": ["models.backends", "models.contract"],
    "models.solvers": ["models.acopf", "models.pop"],
    "models.proving": ["models.certify", "models.solvers"],
    "models.assess": ["models.proving"],
    "stream.messages": ["models.contract"],
    "stream.config": ["models.contract", "models.readers"],
    "stream.loadfiles": ["stream.messages"],
    "stream.output": ["stream.messages"],
    "stream.runtime": ["models.assess", "stream.output"],
    "stream.kafka": ["stream.config", "stream.messages"],
    "stream.verify": ["models.certify", "stream.loadfiles"],
    "stream.service": ["stream.kafka", "stream.runtime"],
    "stream.cli": ["stream.loadfiles", "stream.output", "stream.service", "stream.verify"],
}
TRUSTED = ["models.certify", "stream.verify"]
OUR_SOLVERS = {"models.backends", "models.pop", "models.solvers"}
SOLVER_LIBRARIES = ["casadi", "clarabel", "cvxpy", "highspy", "osqp", "pyomo", "scipy.optimize", "scs"]
IO_LIBRARIES = ["aiokafka", "asyncio", "confluent_kafka", "prometheus_client", "rich", "socket", "typer"]


def imported_names(source, package):
    """Each import's line and full dotted name."""
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import(names=names):
                yield from ((node.lineno, each.name) for each in names)
            case ast.ImportFrom(module=module, names=names, level=level):
                base = resolve_name("." * level + (module or ""), package)
                yield from ((node.lineno, f"{base}.{each.name}") for each in names)
            case ast.Call(
                func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=name), *_],
            ):
                yield node.lineno, resolve_name(name, package)


@functools.cache
def imports_of(layer):
    """Each import in a folder and its subfolders, as its place and its name."""
    paths = [path.relative_to(ROOT) for path in sorted(ROOT.joinpath(*layer.split(".")).rglob("*.py"))]
    assert paths, f"{layer} has no source"
    return [
        (f"{path}:{line}", name)
        for path in paths
        for line, name in imported_names((ROOT / path).read_bytes(), ".".join(("gridverdict", *path.parent.parts)))
    ]


def within(name, packages):
    return any(f"{name}.".startswith(f"{package}.") for package in packages)


def uses(layer, packages):
    return [f"{place} imports {name}" for place, name in imports_of(layer) if within(name, packages)]


def reach(layer):
    """The layer and all that it may import."""
    return {layer}.union(*map(reach, LAYERS[layer]))


def test_every_way_to_import_is_seen():
    source = "import a.b as c\ndef f():\n from ..grid import state\n from d import e\n importlib.import_module('g')"
    found = {name for _, name in imported_names(source, "gridverdict.models.acopf")}
    assert found == {"a.b", "gridverdict.models.grid.state", "d.e", "g"}


def test_layers_have_no_cycle():
    assert set(graphlib.TopologicalSorter(LAYERS).static_order()) == set(LAYERS)


def test_every_source_file_is_in_a_layer():
    found = set()
    for top in ("models", "stream"):
        assert not list(imported_names((ROOT / top / "__init__.py").read_bytes(), f"gridverdict.{top}"))
        found |= {".".join(path.relative_to(ROOT).parts[:2]) for path in (ROOT / top).rglob("*.py")}
    assert found - {"models.__init__.py", "stream.__init__.py"} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_layer_imports_only_those_below_it(layer):
    allowed = [f"gridverdict.{each}" for each in reach(layer)]
    ours = [(place, name) for place, name in imports_of(layer) if within(name, ["gridverdict"])]
    assert [f"{place} imports {name}" for place, name in ours if not within(name, allowed)] == []


@pytest.mark.parametrize("layer", TRUSTED)
def test_trusted_checks_reach_no_solver(layer):
    assert not reach(layer) & OUR_SOLVERS
    assert [use for each in sorted(reach(layer)) for use in uses(each, SOLVER_LIBRARIES)] == []


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("models", ["gridverdict.stream", *IO_LIBRARIES]),
        *((folder, ["benchmarks", "testbed", "tests"]) for folder in ("api", "models", "stream")),
        ("testbed", ["benchmarks", "tests"]),
        ("benchmarks", ["tests"]),
        ("tests", ["benchmarks"]),
    ],
)
def test_folder_keeps_clear_of(folder, forbidden):
    assert uses(folder, forbidden) == []

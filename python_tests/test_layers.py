"""Imports run one way, private members stay in their layer, and optional packages stay at their edge."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import triqs_pes as pes

ROOT = Path(pes.__file__).parent
# Each layer may import those on earlier lines, and none on its own or a later one.
LAYERS = [
    {"errors", "progress", "version"},
    {"numerics", "parallel"},
    {"sampled"},
    {"objects", "files"},
    {"results", "inputs"},
    {"fitting"},
    {"methods", "lattice"},
    {"workflows"},
    {"cli"},
    {"__init__", "__main__"},
]
# The same holds for the folders of `numerics`, which follow the steps of the method.
NUMERICS = [
    "linalg",
    "problem",
    "projection",
    "noise",
    "readings",
    "estimation",
    "relaxation",
    "priors",
    "continuum",
    "uncertainty",
]
EDGES = {
    "h5py": "files",
    "triqs": "objects",
    "h5": "objects",
    "mpi4py": "parallel",
    "matplotlib": "workflows",
}


def nodes():
    for path in ROOT.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        yield from ((module, node) for node in ast.walk(ast.parse(path.read_text())))


def imports():
    for module, node in nodes():
        if isinstance(node, ast.Import):
            yield from ((module, alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield module, resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])


def home(module):
    """The layer, or the folder within `numerics`."""
    parts = module.split(".")
    return parts[2] if parts[1] == "numerics" else parts[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("_")  # which leaves out Python's and TRIQS's protocols


def test_imports_run_one_way():
    height = {name: index for index, names in enumerate(LAYERS) for name in names}
    graph = {}
    for module, imported in imports():
        layer, (package, _, rest) = module.split(".")[1], imported.partition(".")
        assert EDGES.get(package, layer) == layer, f"{module} imports {imported}"
        if package == "triqs_pes":
            other = rest.split(".")[0] or "__init__"
            assert other == layer or height[other] < height[layer], f"{module} imports {imported}"
            graph.setdefault(module, set()).add(imported)
    assert len(list(TopologicalSorter(graph).static_order())) > len(LAYERS)  # raises on a cycle


def test_the_numerics_follow_the_steps_of_the_method():
    assert {path.parent.name for path in ROOT.glob("numerics/*/__init__.py")} == set(NUMERICS)
    for module, imported in imports():
        if module.startswith("triqs_pes.numerics.") and imported.startswith("triqs_pes.numerics."):
            assert NUMERICS.index(home(imported)) <= NUMERICS.index(home(module)), (
                f"{module} imports {imported}"
            )


def test_no_layer_uses_the_private_members_of_another():
    owners, uses = {}, []
    for module, node in nodes():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            owners.setdefault(node.name, set()).add(home(module))
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            owners.setdefault(node.id, set()).add(home(module))
        elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "self":
            owners.setdefault(node.attr, set()).add(home(module))
        elif isinstance(node, ast.Attribute):
            uses.append((module, node.attr))
        elif isinstance(node, ast.ImportFrom):
            uses += [(module, alias.name) for alias in node.names]
    ours = [(module, name) for module, name in uses if is_private(name) and name in owners]
    assert ours, "the search is broken: `results` has such uses"
    assert [(module, name) for module, name in ours if home(module) not in owners[name]] == []


def test_importing_is_silent_and_loads_nothing_optional():
    optional = {"triqs", "dcorelib", "cvxpy", "matplotlib", "mpi4py"}
    code = f"import sys, triqs_pes; print(*{optional} & set(sys.modules), end='')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout + result.stderr == ""

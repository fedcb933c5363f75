"""Imports run one way, and heavy or optional packages stay at their edge."""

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
    {"errors", "version"},
    {"numerics", "parallel"},
    {"sampled"},
    {"objects", "files"},
    {"results"},
    {"fitting"},
    {"methods"},
    {"workflows"},
    {"cli"},
    {"__init__", "__main__"},
]
EDGES = {
    "h5py": "files",
    "triqs": "objects",
    "h5": "objects",
    "mpi4py": "parallel",
    "matplotlib": "workflows",
}


def imports():
    for path in ROOT.rglob("*.py"):
        module = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield module, resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])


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


def test_importing_is_silent_and_loads_nothing_optional():
    optional = {"triqs", "dcorelib", "cvxpy", "matplotlib", "mpi4py"}
    code = f"import sys, triqs_pes; print(*{optional} & set(sys.modules), end='')"
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert result.stdout + result.stderr == ""

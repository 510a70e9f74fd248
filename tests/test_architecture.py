"""Imports point one way, and the core knows nothing of SimPy, files or plots."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import fusion_sim

PACKAGE = Path(fusion_sim.__file__).parent
BASE = ["version", "text", "errors", "limits", "arrays", "clock", "streams", "spec"]
CORE = ["model", "inference", "rules", "fusion", "attacks"]
OUTER = [
    "logs",
    "scenario",
    "simulation",
    "calibration",
    "analysis",
    "worst_case",
    "results",
    "report",
    "workflows",
    "terminal",
    "study",
    "api",
    "cli",
]
LAYERS = ["compiled", *BASE, *CORE, *OUTER, "__main__", "__init__"]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py")) if "bundled" not in path.parts]


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    modules = [module for module in MODULES if module.parts[0].removesuffix(".py") == layer]
    assert modules
    for module in modules:
        for top, *rest in imports(module):
            if top == "fusion_sim" and rest:
                assert LAYERS.index(rest[0]) <= LAYERS.index(layer), (module, rest)
            assert layer not in BASE + CORE or top not in (
                "simpy",
                "matplotlib",
                "pandas",
                "pathlib",
                "os",
            ), module


def test_no_modules_import_each_other_in_a_circle():
    paths = {module.with_suffix("").parts: module for module in MODULES}
    names = {parts[:-1] if parts[-1] == "__init__" else parts: module for parts, module in paths.items()}
    needs = {name: set() for name in names}
    for name, module in names.items():
        for top, *rest in imports(module):
            if top == "fusion_sim":
                needs[name].add(tuple(rest) if tuple(rest) in names else tuple(rest[:-1]))
    assert len(list(TopologicalSorter(needs).static_order())) == len(MODULES)


def test_every_module_is_in_a_layer():
    assert {module.parts[0].removesuffix(".py") for module in MODULES} == set(LAYERS)


def test_the_command_line_starts_without_the_numerical_libraries():
    libraries = {"numpy", "numba", "pandas", "matplotlib"}
    code = f"import sys, fusion_sim.cli.app; print(sorted({libraries} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_run_without_a_report_loads_no_library_that_it_does_not_need(tmp_path):
    libraries = {"pandas", "matplotlib", "scipy.optimize", "scipy.stats"}
    code = (
        f"import atexit, sys; atexit.register(lambda: print(sorted({libraries} & set(sys.modules))));"
        "from fusion_sim.cli import main; main()"
    )
    changes = ["duration=200", 'fusion.rules=["scalable", "naive"]', "fusion.design_windows=1000"]
    arguments = [
        "run",
        "timing",
        "--no-report",
        "--out",
        tmp_path,
        *(f"--set={change}" for change in changes),
    ]
    assert (
        subprocess.check_output([sys.executable, "-c", code, *arguments], text=True).splitlines()[-1] == "[]"
    )

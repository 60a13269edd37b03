"""Mutation testing of the gate and the margins, with Cosmic Ray's operators.

Every operator is applied at every place, and each statement is also deleted in turn. A mutant is
tried in a fork of this process, which has the compiled loops loaded, against the tests that
call these modules directly. A whole robot would go on using the modules as they were first loaded.
"""

from __future__ import annotations

import ast
import importlib
import multiprocessing
import os
import resource
import signal
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

from benchmarks.releases import ROOT
from benchmarks.sheet import Sheet

# In the order in which they import each other.
MODULES = [
    "margins",
    *(f"safety.{name}" for name in ("plan", "actuators", "rules", "headroom", "breaches", "gate")),
]
_TESTS = [ROOT / f"tests/safety/test_{name}.py" for name in ("margins", "headroom", "gate")]
_PATIENCE, _MEMORY = 30, 8 << 30  # s and bytes, past which a mutant has been caught out

# Why a mutant that leaves this in a line changes nothing.
EQUIVALENT = {
    "strict=False": "Both sides always have the same length",
    "rules.residual(poses[- 2]": "The last rows are held, so they have one pose",
    "rules.residual(poses[~1]": "The last rows are held, so they have one pose",
    "full_limits).max(initial= -1.0)": "Shares are never negative, nor is what it is compared with",
    "@lru_cache(maxsize": "The cache only saves time",
    "np.abs(other) >= np.abs(loads)": "Of two loads of the same size, either will do",
    "type(self.rules) != Rules": "A class equals only itself",
    "each != Severity.ARM": "The one severity above it is raised before any check",
    "each is not Severity.ARM": "The one severity above it is raised before any check",
    "tick >= since": "A forecast over no ticks changes nothing",
    "slosh_share != 1": "A share is never above 1",
    "seal != _SEAL": "A plain object equals only itself",
}


class Mutant(NamedTuple):
    """`change` is the first line that differs, as it now reads."""

    module: str
    source: str
    change: str


def _source(module: str) -> str:
    return Path(importlib.import_module(f"bt_estop.{module}").__file__).read_text("utf-8")


def _meaning(source: str) -> str:
    """The code without its annotations, which are never evaluated."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.arg | ast.AnnAssign):
            node.annotation = ast.Constant(None)
        elif isinstance(node, ast.FunctionDef):
            node.returns = None
    return ast.dump(tree)


def _variants(source: str) -> Iterator[str]:
    from cosmic_ray import plugins
    from cosmic_ray.ast import ast_nodes, get_ast
    from cosmic_ray.mutating import mutate_code

    nodes = list(ast_nodes(get_ast(source)))
    for kind in map(plugins.get_operator, sorted(plugins.operator_names())):
        if not kind.arguments():
            places = sum(len(list(kind().mutation_positions(node))) for node in nodes)
            yield from filter(None, (mutate_code(source, kind(), each) for each in range(places)))
    lines = source.splitlines(keepends=True)
    for node in ast.walk(ast.parse(source)):
        docstring = isinstance(getattr(node, "value", None), ast.Constant)
        if isinstance(node, ast.Expr | ast.AugAssign | ast.Raise) and not docstring:
            gone = f"{' ' * node.col_offset}pass  # {lines[node.lineno - 1].strip()}\n"
            yield "".join([*lines[: node.lineno - 1], gone, *lines[node.end_lineno :]])


def mutants(module: str) -> Iterator[Mutant]:
    """All but those that only change an annotation."""
    source = _source(module)
    for variant in _variants(source):
        try:
            if _meaning(variant) == _meaning(source):
                continue
        except SyntaxError:
            continue
        pairs = zip(*(filter(None, it.splitlines()) for it in (source, variant)), strict=False)
        old, new = next(pair for pair in pairs if pair[0] != pair[1])
        removed = old.lstrip().startswith("@") and not new.lstrip().startswith("@")
        yield Mutant(
            module, variant, f"no {old.strip()} on {new.strip()}" if removed else new.strip()
        )


def _tests_pass() -> bool:
    import pytest

    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    quick = ["-xq", "--noconftest", "--assert=plain", "--tb=no", "-p", "no:cacheprovider"]
    for name in [name for name in sys.modules if name.startswith("tests")]:
        del sys.modules[name]
    return pytest.main([*quick, "-W", "ignore", *map(str, _TESTS)]) == 0


def _survives(mutant: Mutant) -> bool:
    if child := os.fork():
        return os.waitpid(child, 0)[1] == 0
    try:
        signal.alarm(_PATIENCE)
        resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))
        for stream in (1, 2):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream)
        sources = {module: _source(module) for module in MODULES} | {mutant.module: mutant.source}
        for module, source in sources.items():
            fresh = sys.modules[name] = ModuleType(name := f"bt_estop.{module}")
            exec(source, vars(fresh))
            package, _, own = name.rpartition(".")
            setattr(sys.modules[package], own, fresh)
        os._exit(not _tests_pass())
    finally:
        os._exit(1)


def measure(sheet: Sheet) -> None:
    """It fails if a mutant survives that is not known to be equivalent."""
    every = [each for module in MODULES for each in mutants(module)][:: 40 if sheet.quick else 1]
    if not (_tests_pass() and _survives(Mutant("margins", _source("margins"), ""))):
        raise RuntimeError("the tests fail with no mutation")
    with multiprocessing.get_context("fork").Pool() as pool:
        alive = [
            each for each, lives in zip(every, pool.map(_survives, every, 8), strict=True) if lives
        ]
    reasons = [
        next((why for it, why in EQUIVALENT.items() if it in each.change), "") for each in alive
    ]
    made, left = (Counter(each.module for each in group) for group in (every, alive))
    sheet.heading("Mutants of the gate")
    sheet.table(
        ["Module", "Mutants", "Killed"],
        [[module, made[module], made[module] - left[module]] for module in MODULES],
    )
    rows = [
        [it.module, f"`{it.change}`", why or "**None**"]
        for it, why in zip(alive, reasons, strict=True)
    ]
    sheet.table(["Module", "Survivor", "Why it changes nothing"], rows)
    if not all(reasons):
        raise RuntimeError(f"{reasons.count('')} mutants survive")

"""The shape of the project: who may import whom."""

import ast
from pathlib import Path

import pytest

TOP = Path(__file__).parents[1]
MAY_IMPORT = {"erasure": set(), "raidsim": {"erasure"}, "reliability": {"erasure"}}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_packages_depend_one_way(package):
    imported = set()
    for path in (TOP / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert imported & {*MAY_IMPORT, "cli"} - {package} == MAY_IMPORT[package]

"""Imports run one way, and stay light."""

import ast
import subprocess
import sys

from tests.conftest import ROOT

# Each may import only those before it.
ORDER = [
    *("errors", "reading", "_kernels", "signals"),
    *("extras", "rules", "caching", "storage", "tables", "workers"),
    *("backends", "sources", "face", "methods", "vitals"),
    *(
        "measurement",
        "breath",
        "heart_rate",
        "subject",
        "sight",
        "pipeline",
        "session",
        "outputs",
        "analysis",
        "monitor",
    ),
    *("evaluation", "synthetic", "training", "__init__", "__version__", "cli", "__main__"),
]


def test_no_stage_imports_a_later_one():
    package = ROOT / "sdk" / "edgevitals"
    for path in package.rglob("*.py"):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("edgevitals"):
                for name in node.names:
                    other = f"{node.module}.{name.name}".split(".")[1]
                    assert ORDER.index(other) <= ORDER.index(own), f"{path} imports {other}"


def test_measuring_loads_nothing_heavy_and_turns_telemetry_off(clip):
    program = (
        "import os, sys, edgevitals; os.environ.pop('ORT_DISABLE_TELEMETRY', None);"
        "edgevitals.analyze(sys.argv[1]);"
        "print(os.environ['ORT_DISABLE_TELEMETRY'], *{'scipy', 'rich', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program, clip]).split() == [b"1"]

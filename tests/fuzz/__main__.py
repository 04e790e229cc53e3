"""Fuzz every target with fresh seeds, the bindings under ASan and UBSan."""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.conftest import ROOT
from tests.fuzz.harness import SECONDS, SEED
from tests.kernels.sanitized import with_sanitizers

BINDINGS = "test_bindings.py"
MOST_BYTES = 4 << 30
ASAN_LIMIT = f"max_allocation_size_mb={MOST_BYTES >> 20}"


def limit_memory():
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))


def main():
    parser = argparse.ArgumentParser("python -m tests.fuzz", description=__doc__)
    add = parser.add_argument
    add("seconds", nargs="?", type=float, default=300, help="in all, without the build")
    add("-k", default="", metavar="WORDS", help="which targets, as in pytest")
    add("--seed", default="", help="repeat a failure, from the last seed that it printed")
    add("--build", type=Path, metavar="FOLDER", help="keep the sanitized build here")
    options = parser.parse_args()

    pytest = [sys.executable, "-m", "pytest"]
    words = f"test_any_ and ({options.k or 'test'})"
    listing = [*pytest, "tests/fuzz", "--collect-only", "-q", "-k", words]
    found = subprocess.run(listing, cwd=ROOT, capture_output=True, text=True)
    if found.returncode:
        return found.stdout + found.stderr
    targets = [line for line in found.stdout.splitlines() if "::" in line]
    shared = {**os.environ, SECONDS: str(options.seconds / len(targets)), SEED: options.seed}

    failed = []
    # A process for each file, so that a crash in one does not hide the others.
    for file in dict.fromkeys(each.partition("::")[0] for each in targets):
        is_native = file.endswith(BINDINGS)
        with tempfile.TemporaryDirectory() as scratch:
            folder = (options.build or Path(scratch)).absolute()
            command, more = with_sanitizers(folder, ASAN_LIMIT) if is_native else (pytest, {})
            result = subprocess.run(
                [*command, file, "-k", words, "-n0", "-sv", "--no-header", "--tb=short"],
                cwd=ROOT,
                env=shared | more,
                preexec_fn=None if is_native else limit_memory,  # ASan reserves terabytes
            )
        failed += [file] * bool(result.returncode)
    return f"Faults in {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main())

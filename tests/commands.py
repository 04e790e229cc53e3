"""Running the command line."""

import json
import subprocess
import sys

COMMAND = [sys.executable, "-m", "edgevitals"]


def edgevitals(*arguments, **options):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, **options)


def objects(text):
    return [json.loads(line) for line in text.splitlines()]

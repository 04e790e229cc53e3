"""Self-contained HTML pages. Only the modules inside import Matplotlib and Jinja."""

from pathlib import Path

from edgevitals.errors import UsageError
from edgevitals.extras import require
from edgevitals.storage import check_writable


def check_report(path: Path, overwrite: bool) -> None:
    """Fail now, and not after the measuring."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report {path}: the name must end in .html.")
    check_writable(path, overwrite)
    require("report", "--report", "matplotlib", "jinja2")

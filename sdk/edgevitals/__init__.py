"""Heart rate and breathing from a camera, measured on the device. Not a medical device."""

from edgevitals.analysis import analyze
from edgevitals.errors import BackendError, EdgeVitalsError, SourceError, UsageError
from edgevitals.monitor import Monitor
from edgevitals.outputs.view import LiveView
from edgevitals.reading import Analysis, Beat, Face, Pose, Reading
from edgevitals.sight import Sight

__version__ = "0.1.0"
__all__ = [
    "Analysis",
    "BackendError",
    "Beat",
    "EdgeVitalsError",
    "Face",
    "LiveView",
    "Monitor",
    "Pose",
    "Reading",
    "Sight",
    "SourceError",
    "UsageError",
    "analyze",
]

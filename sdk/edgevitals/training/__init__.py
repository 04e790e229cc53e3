"""Training networks and exporting them. Only this package imports torch, and only when used."""

from edgevitals.training.export import export_model

__all__ = ["export_model"]

"""Software reliability growth: how many faults are left, and how much more testing it takes."""

from .fitting import GrowthFit, GrowthReport, fit_growth, fit_growth_log
from .models import MODELS
from .outlook import Outlook

__all__ = ["MODELS", "GrowthFit", "GrowthReport", "Outlook", "fit_growth", "fit_growth_log"]

"""The jobs on a pulse problem. Each loads DOLFINx only once its input is checked."""

from defib.jobs.pulse.commands import baseline, design, scan, simulate, sweep, verify
from defib.jobs.pulse.field_command import field
from defib.jobs.pulse.sizes import check

__all__ = ["baseline", "check", "design", "field", "scan", "simulate", "sweep", "verify"]

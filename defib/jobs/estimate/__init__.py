"""The job `defib estimate`: from a problem file with an [estimate] table to a result folder."""

from defib.jobs.estimate.commands import check, estimate, simulate

__all__ = ["check", "estimate", "simulate"]

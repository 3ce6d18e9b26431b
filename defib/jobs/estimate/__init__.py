"""The job `defib estimate`: from a problem file with an [estimate] table to a result folder."""

from defib.jobs.estimate.commands import check, describe_ecg, estimate, simulate

__all__ = ["check", "describe_ecg", "estimate", "simulate"]

"""The job `defib fit`: from a problem file with a [fit] table to a result folder."""

from defib.jobs.fit.job import check, fit

__all__ = ["check", "fit"]

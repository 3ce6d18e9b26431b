"""Running a heart in time, with the first and second derivatives of the run."""

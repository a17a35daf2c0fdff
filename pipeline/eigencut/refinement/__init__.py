"""Lowering the cut of a partition by moving nodes."""

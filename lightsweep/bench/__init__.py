"""The calibration bench: its inputs, its live procedures, and the files that it writes."""

"""Writes a schedule for other tools: `perfetto` for trace viewers, and `batsim` for evalys."""

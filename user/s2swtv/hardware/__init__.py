"""Devices, threads and the start of a process."""

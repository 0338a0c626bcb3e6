"""Worlds whose rules a user writes in Python. No scenario file can name one."""

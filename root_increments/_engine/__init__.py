"""Stepping a block of paths: the passes of a wave, lined up for one problem."""

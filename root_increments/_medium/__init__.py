"""Diffusion through several materials, and the membranes between them."""

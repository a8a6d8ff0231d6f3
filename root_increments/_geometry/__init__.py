"""Geometry as data: faces, and the passes that measure the room among them."""

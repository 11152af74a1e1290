"""An interior-point method for smooth convex problems on weights and teleportation.

Each transition row is eliminated in closed form, which leaves one sparse system for the bias.
"""

"""SUMO through TraCI, the fluid model and generated demand: trajectories out."""

"""The child process that steps SUMO.

libsumo holds one simulation for each process and changes the environment when it is imported, so it gets a
process of its own. That process imports little but numpy, since libsumo brings its own Arrow and PROJ.
"""

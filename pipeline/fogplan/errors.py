"""Errors that the user can mend. The command line prints them without a traceback and exits with 2."""


class FogplanError(Exception):
    """Base of every error that fogplan raises on purpose."""


class InputError(FogplanError):
    """A file or a setting is wrong. The message names the file, the place and the fix."""


class InfeasibleError(FogplanError):
    """No layout meets the constraints. The message names the one that binds."""


class SumoError(FogplanError):
    """SUMO or one of its tools could not start, or stopped early."""


class EmptyWindowError(InputError):
    """A window holds nothing to plan. A run goes on with its other windows."""

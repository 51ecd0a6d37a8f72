"""The exceptions that end a command with a message rather than a traceback."""


class InputError(ValueError):
    """Something the user gave cannot be used. The message names the file, the place and the cure."""


class MachineError(InputError):
    """A cluster or a disk has stopped a run that could go on once that is mended."""

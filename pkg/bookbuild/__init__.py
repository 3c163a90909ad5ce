"""Build the notebooks, the book and the handouts from the chapters. Not part of the wheel."""


class BuildError(Exception):
    """Something a reader would trip on. The message names each fault and where it is."""


def refuse(faults: list[str]) -> None:
    """Fail the build if there are faults."""
    if faults:
        raise BuildError("\n".join(faults))

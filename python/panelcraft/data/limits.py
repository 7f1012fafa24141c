"""Sizes far above real use. Beyond them an input is refused before it can exhaust time or memory."""

from panelcraft.errors import InputError

MAX_FORMULA_LENGTH = 1_000_000  # characters, of a formula or a hypothesis
MAX_DEPTH = 100
MAX_CROSSED_CATEGORIES = 8  # in one interaction; the parts that it spans double with each
MAX_COLUMNS = 10_000  # also the restrictions of a hypothesis
MAX_EXPANSION = 5_000_000  # characters written out while a formula's brackets, ranges and products are expanded
MAX_HYPOTHESIS_STEPS = 200_000  # of arithmetic

MAX_UNPACKED = 8 * 2**30
MAX_PACKING_RATIO = 200
UNPACKED_AT_ANY_RATIO = 512 * 2**20
MAX_FILE_COLUMNS = 100_000
MAX_CELLS = 100_000_000  # of a worksheet, or of a reshaped table


def check_unpacked(unpacked: int, packed: int) -> None:
    """Both are in bytes, of a whole file or of the part read so far."""
    if unpacked > MAX_UNPACKED:
        limit = f"{MAX_UNPACKED / 2**30:g} GiB"
    elif unpacked > max(UNPACKED_AT_ANY_RATIO, MAX_PACKING_RATIO * packed):
        limit = f"{UNPACKED_AT_ANY_RATIO / 2**20:g} MiB and {MAX_PACKING_RATIO} times its packed size"
    else:
        return
    raise InputError(
        f"the file unpacks to more than the limit of {limit}; if it is meant to be so large, "
        "unpack it first, or load it with pandas and use Panel"
    )

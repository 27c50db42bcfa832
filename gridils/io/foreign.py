"""Guards around readers: bounded archives, and libraries' errors turned into bad input."""

import io
import logging
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from gridils.errors import InputError, bad_input
from gridils.io.limits import MOST_UNPACKED_BYTES, check_count


@contextmanager
def converting(file: str, fault: str, mend: str) -> Iterator[None]:
    """Silences a library, and turns whatever it raises into bad input."""
    logged_above = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except Exception as error:  # pandas, numpy, zipfile and the XML parsers each raise their own
        reason = str(error).strip().rstrip(".")[:300]
        raise bad_input(file, f"{fault} ({type(error).__name__}: {reason})", mend) from None
    finally:
        logging.disable(logged_above)


def open_archive(content: bytes, file: str, unpacked_before: int = 0) -> zipfile.ZipFile:
    """A zip archive or workbook that does not unpack to more than the limit."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    size = unpacked_before + sum(member.file_size for member in archive.infolist())
    check_count(
        size, MOST_UNPACKED_BYTES, "bytes unpacked", file, "Check that it is the right file"
    )
    return archive


@contextmanager
def checked_arithmetic(file: str) -> Iterator[None]:
    """Refuses a file whose values overflow, where numpy would go on with infinities."""
    try:
        with np.errstate(over="raise", divide="raise", invalid="raise"):
            yield
    except FloatingPointError:
        raise bad_input(
            file,
            "a value is too large or too small to compute with",
            "Look for a wrong exponent in the impedances, ratios, ratings, voltages and costs",
        ) from None

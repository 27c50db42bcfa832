"""The fields of a case saved as a MATLAB `.mat` file."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridils.errors import bad_input, listed

_RESAVE = "Save it again in MATLAB or Octave with save('case.mat', 'mpc', '-v7')"


def mat_fields(content: bytes, file: str) -> dict[str, Any]:
    """The case's fields by name, in the same forms as those of a `.m` file."""
    if content.startswith(b"MATLAB 7.3"):
        raise bad_input(file, "MAT version 7.3 (HDF5) is not read", _RESAVE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            saved = loadmat(io.BytesIO(content))
    except Exception as error:  # scipy raises a dozen types on damaged files
        raise bad_input(
            file, f"this is not a MAT file, or it is damaged or cut off ({error})", _RESAVE
        ) from None
    variables = {name: value for name, value in saved.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in _field_names(value)]
    if "mpc" in cases:
        cases = ["mpc"]
    if len(cases) > 1:
        raise bad_input(file, f"it holds several cases ({listed(cases)})", "Save one, named mpc")
    if not cases:
        return {"version": "1"} | {name: _plain(value) for name, value in variables.items()}
    struct = variables[cases[0]]
    if struct.size != 1:
        raise bad_input(file, f"{cases[0]} holds {struct.size} cases", "Save one, named mpc")
    return {name: _plain(struct.flat[0][name]) for name in _field_names(struct)}


def _field_names(value: object) -> tuple[str, ...]:
    return (value.dtype.names or ()) if isinstance(value, np.ndarray) else ()


def _plain(value: object) -> object:
    if not isinstance(value, np.ndarray):
        return value
    if value.dtype.kind in "biuf":
        return np.atleast_2d(value).astype(float)
    if value.dtype.kind == "U":
        texts = value.ravel().tolist()
        return "".join(texts) if len(texts) < 2 else [[text] for text in texts]
    if value.dtype.kind == "O":
        return [[_plain(cell)] for cell in value.ravel()]
    return value

"""Runs HiGHS's simplex method, and carries its basis from one program to another."""

import highspy
import numpy as np
from numpy.typing import NDArray

from gridils.solvers.highs import run_simplex

_STATUSES = np.array([highspy.HighsBasisStatus(code) for code in range(5)], dtype=object)
BASIC = highspy.HighsBasisStatus.kBasic.value


class SolverError(RuntimeError):
    """HiGHS gave neither an answer nor a proof that there is none."""


def solve_linear(highs: highspy.Highs) -> bool:
    """False if the program is infeasible."""
    status = run_simplex(highs)
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kInfeasible):
        raise SolverError(f"HiGHS ended with '{highs.modelStatusToString(status)}'")
    return status == highspy.HighsModelStatus.kOptimal


def read_basis(highs: highspy.Highs) -> tuple[NDArray[np.int8], NDArray[np.int8]]:
    """The status of each column and of each row."""
    basis = highs.getBasis()
    columns, rows = (
        np.array([status.value for status in each], dtype=np.int8)
        for each in (basis.col_status, basis.row_status)
    )
    return columns, rows


def set_basis(highs: highspy.Highs, columns: NDArray[np.int8], rows: NDArray[np.int8]) -> None:
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUSES[columns].tolist(), _STATUSES[rows].tolist()
    basis.alien = False
    highs.setBasis(basis)

"""The model as sparse matrices, held in HiGHS."""

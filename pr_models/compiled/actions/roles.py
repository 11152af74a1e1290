"""What a links control may do with an entry, as small numbers that kernels can compare.

`kernels/greedy_step.c` has the same numbers.
"""

OBLIGATORY = 0  # exists, and must stay
REMOVABLE = 1  # exists, and may go
NEW = 2  # may be added
JUMP = 3  # no link: what a page without links does

#: Stands for a limit that the user did not set.
UNLIMITED = 2**31

from enum import IntEnum
import numpy as np
class Status(IntEnum):
    secured = 0
    splits = 1
    infeasible = 2
    conflict = 3
    not_found = 4
FINDING=np.dtype([("status","i1"),("kind","i1"),("value","f8"),("bound","f8")])
Secured=None

from enum import IntEnum

class FamilyName(IntEnum):
    RECURRENCE = 0
    PAIRS = 1
    DENSE = 2
    CONIC = 3

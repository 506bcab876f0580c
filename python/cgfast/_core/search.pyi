from enum import IntEnum

class SearchKind(IntEnum):
    APPROXIMATE_WOLFE = 0
    STRONG_WOLFE = 1
    EXACT = 2

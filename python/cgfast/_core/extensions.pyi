LEADING_MAXIMA: int

class Extensions:
    def __init__(
        self, precondition: object, beta: object, model: object, allreduce: object
    ) -> None: ...

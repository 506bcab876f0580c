class PythonObjective:
    def __init__(
        self, fun: object, jac: object, gradient: int, args: tuple[object, ...]
    ) -> None: ...

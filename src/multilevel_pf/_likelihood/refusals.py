"""The error that says an accuracy cannot be had."""


class OutOfReach(ValueError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"this accuracy is out of reach: {cause}")

    def __reduce__(self) -> tuple[type[ValueError], tuple[str]]:
        return ValueError, (str(self),)

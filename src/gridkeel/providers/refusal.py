"""The error of a service that gives no data."""


class Refusal(Exception):
    """Raised where a service gives no data. `wait_s` is for how long it must not be called at all."""

    def __init__(self, text: str, *, is_bad_input: bool = False, wait_s: float = 0.0) -> None:
        super().__init__(text)
        self.is_bad_input, self.wait_s = is_bad_input, wait_s

"""What the engine needs of `_thread`, for firmware that is built without it."""


class allocate_lock:  # no method jumps, so no callback can run inside one
    held = False

    def acquire(self, _blocking: bool) -> bool:
        free = not self.held
        self.held = True
        return free

    def release(self) -> None:
        self.held = False

    def locked(self) -> bool:
        return self.held


get_ident = int

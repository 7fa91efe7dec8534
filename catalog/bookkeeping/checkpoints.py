"""The saved progress of an unfinished run: two files, written in turn."""

import contextlib
import hashlib
import io
import pickle
from typing import Any

from tgpe.catalog.storage.storage import Storage

# Unpickling can run code, and others may write to a catalog. So only plain data is let in.
_PLAIN = {
    ("builtins", "complex"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
    ("numpy._core.numeric", "_frombuffer"),
}


class _PlainUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) not in _PLAIN:
            raise pickle.UnpicklingError(f"{module}.{name} is not plain data")
        return super().find_class(module, name)


class Checkpoints:
    """`maker` names the code that can go on from them; those of other code are ignored."""

    def __init__(self, storage: Storage, run_id: str, maker: str) -> None:
        self._storage, self._maker = storage, maker
        self._paths = [f"checkpoints/{run_id}.{slot}" for slot in (0, 1)]
        self.count = 0  # how many have been written, over all attempts

    def load(self) -> Any:
        """The newest content that is whole, or None."""
        newest = None
        for path in self._paths:
            with contextlib.suppress(OSError, pickle.UnpicklingError):
                data = self._storage.read(path)
                if data[:32] == hashlib.sha256(data[32:]).digest():
                    maker, count, content = _PlainUnpickler(io.BytesIO(data[32:])).load()
                    if maker == self._maker and count > self.count:
                        self.count, newest = count, content
        return newest

    def save(self, content: Any) -> None:
        self.count += 1
        data = pickle.dumps((self._maker, self.count, content), protocol=5)
        self._storage.write(self._paths[self.count % 2], hashlib.sha256(data).digest() + data)

    def remove(self) -> None:
        for path in self._paths:
            self._storage.remove(path)

"""The entries of a Matrix message, whether it holds them all or comes in parts."""

from operator import mul

from plantfit.v1 import estimate_pb2


class Entries:
    def __init__(self, message: estimate_pb2.Matrix) -> None:
        self._size, self._values = len(message.names), message.values
        factor, width = message.factor[:], len(message.factor) // max(self._size, 1)
        self._rows = [factor[row * width : (row + 1) * width] for row in range(self._size if message.blocks else 0)]
        self._added: dict[tuple[int, int], float] = {}
        for block in message.blocks:
            pairs = ((row, column) for row in block.positions for column in block.positions)
            self._added.update(zip(pairs, block.values, strict=False))

    def at(self, row: int, column: int) -> float:
        if not self._rows:
            return self._values[row * self._size + column]
        return float(sum(map(mul, self._rows[row], self._rows[column]), self._added.get((row, column), 0.0)))

    def whole(self) -> list[float]:
        """Row after row."""
        if not self._rows:
            return list(self._values)
        return [self.at(row, column) for row in range(self._size) for column in range(self._size)]

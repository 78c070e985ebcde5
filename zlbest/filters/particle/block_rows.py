"""Operations on the rows of a block that the proposals share."""

from zlbest.kernels.elementary import exp
from zlbest.kernels.jit import BLOCK
from zlbest.kernels.simd import WIDTH, Memory, Total, Value, columns, repeat, rowwise, select


@rowwise
def scale(factor: Value, row: Memory) -> None:
    for at in columns():
        row[0, at] *= factor


@rowwise
def transform(matrix: Memory, height: Value, width: Value, source: Memory, out: Memory) -> None:
    """out = matrix @ source, for a matrix of this height and width, which is at least 1."""
    for row in repeat(height):
        totals = {at: Total(matrix[row * width] * source[0, at]) for at in range(0, BLOCK, WIDTH)}
        for k in repeat(width - 1):
            for at, total in totals.items():
                total.add(matrix[row * width + k + 1] * source[k + 1, at])
        for at, total in totals.items():
            out[row, at] = total.value


@rowwise
def copy_where(labels: Memory, label: Value, values: Memory, out: Memory) -> None:
    for at in columns():
        out[0, at] = select(labels[0, at].equals(label), values[0, at], out[0, at])


@rowwise
def leave_logs(top: Memory, share: Memory, total: Memory) -> None:
    """Turn log shares into shares of the largest, and add them to the total."""
    for at in columns():
        share[0, at] = exp(share[0, at] - top[0, at])
        total[0, at] += share[0, at]

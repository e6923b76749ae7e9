"""Eight or sixteen float32 numbers as one value, for kernels that the compiler would not vectorise well by itself.

Within a kernel, vectors take +, - and *, also with a number on the left. LLVM maps them on to whatever registers the
processor has. The functions here only say what is meant: `teach_numba` gives each its machine code.
"""

import functools
import operator
from typing import Any

import numpy as np

WIDTH = 16
HALF = WIDTH // 2


def load(array: np.ndarray, index: Any) -> np.ndarray:
    """The numbers from `index` on, of a flat, contiguous array. Nothing checks its bounds."""
    return array[index : index + WIDTH].copy()


def load_half(array: np.ndarray, index: Any) -> np.ndarray:
    """Half as many, for a loop that would otherwise run out of registers."""
    return array[index : index + HALF].copy()


def store(array: np.ndarray, index: Any, vector: np.ndarray) -> None:
    array[index : index + len(vector)] = vector


def positive_part(vector: np.ndarray) -> np.ndarray:
    return np.maximum(vector, 0)


def transpose(source: np.ndarray, start: Any, pitch: Any, target: np.ndarray, place: Any, target_pitch: Any) -> None:
    """Copy 8 × 8 numbers between flat arrays, with rows and columns swapped. A pitch is the step from row to row."""
    for row in range(8):
        target[place + row : place + row + 8 * target_pitch : target_pitch] = source[start + row * pitch :][:8]


@functools.cache
def teach_numba() -> None:  # noqa: C901 (it only holds definitions)
    from llvmlite import ir
    from numba import extending, types

    class Vector(types.Type):
        def __init__(self, width: int) -> None:
            super().__init__(f"vector{width}")
            self.width = width

    def floats(count: int) -> Any:
        return ir.VectorType(ir.FloatType(), count)

    def picked(builder: Any, one: Any, other: Any, lanes: list[int]) -> Any:
        return builder.shuffle_vector(one, other, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))

    def pointer(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [index], inbounds=True), floats(count).as_pointer())

    @extending.register_model(Vector)
    class Model(extending.models.PrimitiveModel):
        def __init__(self, manager: Any, kind: Any) -> None:
            super().__init__(manager, kind, floats(kind.width))

    extending.type_callable(load)(lambda _: lambda array, index: Vector(WIDTH))
    extending.type_callable(load_half)(lambda _: lambda array, index: Vector(HALF))
    extending.type_callable(store)(lambda _: lambda array, index, value: types.void)
    extending.type_callable(positive_part)(lambda _: lambda vector: vector)
    extending.type_callable(transpose)(lambda _: lambda source, start, pitch, target, place, target_pitch: types.void)
    flat, whole = types.Array, types.Integer

    def widened(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
        """The arguments, with every integer as 64 bits."""
        pairs = zip(signature.args, values, strict=True)
        return [
            context.cast(builder, one, kind, types.int64) if isinstance(kind, whole) else one for kind, one in pairs
        ]

    @extending.lower_builtin(load, flat, whole)
    @extending.lower_builtin(load_half, flat, whole)
    def loaded(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index = widened(context, builder, signature, values)
        width = signature.return_type.width
        return builder.load(pointer(context, builder, signature.args[0], array, index, width), align=4)

    @extending.lower_builtin(store, flat, whole, Vector)
    def stored(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index, value = widened(context, builder, signature, values)
        builder.store(
            value, pointer(context, builder, signature.args[0], array, index, signature.args[2].width), align=4
        )
        return context.get_dummy_value()

    @extending.lower_builtin(positive_part, Vector)
    def clipped(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zeros = values[0].type(None)
        return builder.select(builder.fcmp_ordered(">", values[0], zeros), values[0], zeros)

    @extending.lower_builtin(transpose, flat, whole, whole, flat, whole, whole)
    def transposed(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def row(side: int, n: int) -> Any:
            array, first, step = widened(context, builder, signature, values)[side : side + 3]
            index = builder.add(first, builder.mul(step, step.type(n)))
            return pointer(context, builder, signature.args[side], array, index, 8)

        rows = [builder.load(row(0, n), align=4) for n in range(8)]
        for size in (1, 2, 4):  # swap the corners of ever larger squares
            for upper in (n for n in range(8) if not n & size):
                pair = (rows[upper], rows[upper + size])
                rows[upper] = picked(builder, *pair, [n + (8 - size) * bool(n & size) for n in range(8)])
                rows[upper + size] = picked(builder, *pair, [n + (8 if n & size else size) for n in range(8)])
        for n, value in enumerate(rows):
            builder.store(value, row(3, n), align=4)
        return context.get_dummy_value()

    def computed(instruction: str, context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (one, other), width = values, signature.return_type.width
        if not isinstance(signature.args[0], Vector):
            number = context.cast(builder, one, signature.args[0], types.float32)
            first = builder.insert_element(floats(width)(None), number, ir.IntType(32)(0))
            one = picked(builder, first, first, [0] * width)
        return getattr(builder, instruction)(one, other, flags=("contract", "nsz"))

    for operation, instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
        extending.type_callable(operation)(lambda _: lambda left, right: right if isinstance(right, Vector) else None)
        for left in (Vector, types.Float):
            extending.lower_builtin(operation, left, Vector)(functools.partial(computed, instruction))

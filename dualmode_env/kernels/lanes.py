"""LLVM IR with Python's operators, the same for one 32-bit number or a vector of them.

Left to itself, Numba widens integers to 64 bits and works on one short vector at a time. Writing the few hottest
loops on wide vectors keeps several independent ones in flight, which about doubles their speed on any processor.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils

LANES = 32
INT, FLOAT, DOUBLE = ir.IntType(32), ir.FloatType(), ir.DoubleType()

intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = extending.intrinsic


@contextmanager
def each_vector(builder: Any, count: Any, lanes: int = LANES) -> Iterator[Any]:
    """A loop over the starts of the vectors that hold `count` numbers."""
    with cgutils.for_range_slice(builder, count.type(0), count, count.type(lanes)) as (start, _):
        yield start


class Lanes:
    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self.count = getattr(value.type, "count", None)
        self.is_float = not isinstance(getattr(value.type, "element", value.type), ir.IntType)

    def _type(self, element: Any) -> Any:
        return ir.VectorType(element, self.count) if self.count else element

    def _operand(self, other: Any) -> Any:
        """Another `Lanes`, a Python number or a scalar IR value, for every lane."""
        if isinstance(other, Lanes):
            return other.value
        if isinstance(other, int | float):
            number = float(other) if self.is_float else other
            return ir.Constant(self.value.type, [number] * self.count if self.count else number)
        if not self.count:
            return other
        first = self.builder.insert_element(ir.Constant(self.value.type, ir.Undefined), other, INT(0))
        return Lanes(self.builder, first).pick([0] * self.count).value

    def _apply(self, instruction: str, other: Any) -> "Lanes":
        return Lanes(
            self.builder, getattr(self.builder, "f" * self.is_float + instruction)(self.value, self._operand(other))
        )

    def __add__(self, other: Any) -> "Lanes":
        return self._apply("add", other)

    def __sub__(self, other: Any) -> "Lanes":
        return self._apply("sub", other)

    def __mul__(self, other: Any) -> "Lanes":
        return self._apply("mul", other)

    def __and__(self, other: Any) -> "Lanes":
        return self._apply("and_", other)

    def __or__(self, other: Any) -> "Lanes":
        return self._apply("or_", other)

    def __xor__(self, other: Any) -> "Lanes":
        return self._apply("xor", other)

    def __rshift__(self, other: Any) -> "Lanes":
        return self._apply("lshr", other)

    def signed_shift(self, bits: int) -> "Lanes":
        return self._apply("ashr", bits)

    def filled(self, value: Any) -> "Lanes":
        """As many lanes, all with this value."""
        return Lanes(self.builder, self._operand(value))

    def multiply_add(self, factor: Any, term: Any) -> "Lanes":
        """Fused where the processor can, and then in every lane alike, which `fastmath` does not promise."""
        kind = self.value.type
        name = "llvm.fmuladd." + (f"v{self.count}f32" if self.count else "f32")
        module = self.builder.module
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind] * 3), name)
        return Lanes(self.builder, self.builder.call(function, [self.value, *map(self._operand, (factor, term))]))

    def below(self, limit: Any) -> Any:
        compare = self.builder.fcmp_ordered if self.is_float else self.builder.icmp_signed
        return compare("<", self.value, self._operand(limit))

    def at_most(self, limit: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.select(self.below(limit), self.value, self._operand(limit)))

    def cast(self, instruction: str, element: Any) -> "Lanes":
        return Lanes(self.builder, getattr(self.builder, instruction)(self.value, self._type(element)))

    def pick(self, places: Iterable[int], more: "Lanes | None" = None) -> "Lanes":
        """The lanes of `more` are numbered on from these."""
        chosen = list(places)
        mask = ir.Constant(ir.VectorType(INT, len(chosen)), chosen)
        return Lanes(self.builder, self.builder.shuffle_vector(self.value, (more or self).value, mask))


class Buffer:
    """An intrinsic's contiguous array argument. Nothing checks its bounds."""

    def __init__(self, context: Any, builder: Any, array_type: Any, array: Any) -> None:
        self.builder, self.element = builder, context.get_data_type(array_type.dtype)
        parts = context.make_array(array_type)(context, builder, array)
        self.data, self.shape, self.size = parts.data, parts.shape, parts.nitems

    def address(self, place: Any) -> Any:
        return self.builder.gep(self.data, [place])

    def _pointer(self, start: Any, vector: Any) -> Any:
        return self.builder.bitcast(self.address(start), vector.as_pointer())

    def load(self, start: Any, count: int = LANES) -> Lanes:
        vector = ir.VectorType(self.element, count)
        return Lanes(self.builder, self.builder.load(self._pointer(start, vector), align=1, typ=vector))

    def item(self, place: Any) -> Any:
        return self.builder.load(self.address(place))

    def set_item(self, place: Any, value: Any) -> None:
        self.builder.store(value, self.address(place))

    def store(self, start: Any, lanes: Lanes) -> None:
        self.builder.store(lanes.value, self._pointer(start, lanes.value.type), align=4)

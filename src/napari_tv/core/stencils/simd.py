"""A small language of loops over flat fields, compiled by LLVM for this processor.

A loop's body is a Python function that does arithmetic on `Vector` objects. It runs once, and
leaves vector instructions behind, so Python's own loops over a stencil's taps cost nothing later.
That compiles in a few hundredths of a second, and so needs no cache on disk.

Nothing is reordered or approximated, so a result does not depend on how the samples are cut up.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Union

import numpy as np
from llvmlite import binding, ir
from numpy.typing import DTypeLike

from napari_tv.core.arrays.types import Array
from napari_tv.core.stencils.algebra import Offset
from napari_tv.core.stencils.grid import Grid

Operand = Union["Vector", float]
_WHOLE, _LANE, _BYTE = ir.IntType(64), ir.IntType(32), ir.IntType(8)
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_lock = threading.Lock()


class Vector:
    """Some neighbouring samples, or the truth of something about each."""

    def __init__(self, loop: "Loop", value: ir.Value) -> None:
        self._loop, self.value = loop, value

    def _with(self, operation: str, other: Operand, *first: str) -> "Vector":
        emit = getattr(self._loop.builder, operation)
        return Vector(self._loop, emit(*first, self.value, self._loop.vector(other).value))

    def __add__(self, other: Operand) -> "Vector":
        return self if other == 0 else self._with("fadd", other)

    def __sub__(self, other: Operand) -> "Vector":
        return self._with("fsub", other)

    def __mul__(self, other: Operand) -> "Vector":
        if other == -1:
            return Vector(self._loop, self._loop.builder.fneg(self.value))
        return self if other == 1 else self._with("fmul", other)

    def __truediv__(self, other: Operand) -> "Vector":
        return self._with("fdiv", other)

    def __lt__(self, other: Operand) -> "Vector":
        return self._with("fcmp_ordered", other, "<")

    __radd__, __rmul__ = __add__, __mul__

    def choose(self, yes: Operand, no: Operand = 0) -> "Vector":
        """Return `yes` where this is true, and `no` elsewhere."""
        values = (self._loop.vector(x).value for x in (yes, no))
        return Vector(self._loop, self._loop.builder.select(self.value, *values))

    def at_most(self, other: Operand) -> "Vector":
        """Return the smaller."""
        return (self < other).choose(self, other)

    def at_least(self, other: Operand) -> "Vector":
        """Return the larger."""
        return (self._loop.vector(other) < self).choose(self, other)

    def sqrt(self) -> "Vector":
        """Return the square root."""
        return self._intrinsic("sqrt")

    def plus(self, factor: Operand, other: "Vector") -> "Vector":
        """Return ``self + factor · other``, in one instruction where the processor has it."""
        if factor in (1, -1):
            return self + other if factor == 1 else self - other
        return other._intrinsic("fmuladd", factor, self)

    def _intrinsic(self, name: str, *others: Operand) -> "Vector":
        builder, kind = self._loop.builder, self.value.type
        values = [self.value, *(self._loop.vector(other).value for other in others)]
        name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(kind, [kind] * len(values)), name
        )
        return Vector(self._loop, builder.call(function, values))


class Loop:
    """What a body reads and writes through. Arrays go by name, and their rows by number.

    A row of (field, channel, sample) is ``field * channels + channel``.
    """

    def __init__(
        self,
        function: ir.Function,
        names: Sequence[str],
        real: ir.Type,
        lanes: int,
        tag: ir.Value,
    ) -> None:
        self._function, self._names, self._real, self._lanes = function, names, real, lanes
        self._tag = tag
        self._pointers: dict[object, ir.Value] = {}
        self._read: dict[object, Vector] = {}
        self._totals: list[tuple[ir.Value, ir.Value]] = []
        self._before, self.builder, self._after = (
            ir.IRBuilder(function.append_basic_block()) for _ in range(3)
        )
        self._at = self.builder.phi(_WHOLE)

    def vector(self, number: Operand) -> Vector:
        """Return a number in every lane."""
        if isinstance(number, Vector):
            return number
        return Vector(self, _filled(self._real, self._lanes, float(number)))

    def read(self, name: str, row: int, offset: Offset = ()) -> Vector:
        """Return the samples of a row, or their neighbours, as they were when first read."""
        key = name, row, offset if any(offset) else ()
        if key not in self._read:
            self._read[key] = self.builder.load(self._place(*key, self._real), align=1)
        return Vector(self, self._read[key])

    def write(self, name: str, row: int, value: Vector) -> None:
        """Set the samples of a row."""
        self.builder.store(value.value, self._place(name, row, (), self._real), align=1)

    def holds(self, name: str, row: int, code: int = 1) -> Vector:
        """Return where a row of bytes has a value."""
        found = self.builder.load(self._place(name, row, (), _BYTE), align=1)
        return Vector(
            self, self.builder.icmp_unsigned("==", found, _filled(_BYTE, self._lanes, code))
        )

    def number(self, name: str, column: int, width: int = 0) -> Vector:
        """Return an entry of a table whose rows have `width` entries, from the piece's own row."""
        before, empty = self._before, _filled(self._real, self._lanes, 0.0)
        entry = before.load(self._entry(name, column, width, self._real))
        one = before.insert_element(empty, entry, _LANE(0))
        return Vector(self, before.shuffle_vector(one, empty, _filled(_LANE, self._lanes, 0)))

    def add_up(self, name: str, column: int, width: int, value: Vector) -> None:
        """Add all samples to an entry of a table of doubles, in the piece's own row."""
        builder, zero = self.builder, _filled(ir.DoubleType(), self._lanes, 0.0)
        with builder.goto_block(builder.block):
            builder.position_at_start(builder.block)
            total = builder.phi(zero.type)
        total.add_incoming(zero, self._before.block)
        more = builder.fadd(total, builder.fpext(value.value, zero.type))
        total.add_incoming(more, builder.block)
        self._totals.append((self._entry(name, column, width, ir.DoubleType()), more))

    def _argument(self, index: int) -> ir.Value:
        return self._before.load(self._before.gep(self._function.args[0], [_WHOLE(index)]))

    def _start(self, name: str, kind: ir.Type) -> ir.Value:
        return self._before.inttoptr(self._argument(self._names.index(name)), kind.as_pointer())

    def _entry(self, name: str, column: int, width: int, kind: ir.Type) -> ir.Value:
        before = self._before
        index = before.add(before.mul(self._tag, _WHOLE(width)), _WHOLE(column))
        return before.gep(self._start(name, kind), [index])

    def _place(self, name: str, row: int, offset: Offset, kind: ir.Type) -> ir.Value:
        before, steps = self._before, tuple((k, n) for k, n in enumerate((row, *offset)) if n)
        if (name, steps) not in self._pointers:
            index = _WHOLE(0)
            for axis, step in steps:  # the strides follow the arrays among the arguments
                stride = self._argument(len(self._names) + axis)
                index = before.add(index, before.mul(stride, _WHOLE(step)))
            self._pointers[name, steps] = before.gep(self._start(name, kind), [index])
        pointer = self.builder.gep(self._pointers[name, steps], [self._at])
        return self.builder.bitcast(pointer, ir.VectorType(kind, self._lanes).as_pointer())

    def close(self, outer: ir.IRBuilder, start: ir.Value, stop: ir.Value) -> None:
        """Run the finished body from `start` to `stop`, at the place where `outer` stands."""
        onward, after = self._function.append_basic_block(), self._after
        outer.cbranch(outer.icmp_signed("<", start, stop), self._before.block, onward)
        self._before.branch(self.builder.block)
        following = self.builder.add(self._at, _WHOLE(self._lanes))
        self._at.add_incoming(start, self._before.block)
        self._at.add_incoming(following, self.builder.block)
        goes_on = self.builder.icmp_signed("<", following, stop)
        self.builder.cbranch(goes_on, self.builder.block, after.block)
        for entry, lanes in self._totals:
            total = after.load(entry)
            for lane in range(self._lanes):
                total = after.fadd(total, after.extract_element(lanes, _LANE(lane)))
            after.store(total, entry)
        after.branch(onward)
        outer.position_at_end(onward)


class Kernel:
    """Compiled loops that take turns. It runs without the GIL.

    Parameters
    ----------
    names
        Those of the arrays, in the order in which a call gives them.
    bodies
        A piece of work is (tag, start, stop). It runs the body ``tag % len(bodies)`` on those
        samples, and its own row of a table is ``tag // len(bodies)``.
    ragged
        Whether a piece may end within a vector.
    """

    def __init__(
        self, dtype: DTypeLike, names: str, *bodies: Callable[[Loop], None], ragged: bool = False
    ) -> None:
        self._dtype, module = np.dtype(dtype), ir.Module()
        real = ir.FloatType() if self._dtype == np.float32 else ir.DoubleType()
        lanes = (64 if "+avx512f" in _features() else 32) // self._dtype.itemsize
        table = _WHOLE.as_pointer()
        function = ir.Function(
            module, ir.FunctionType(ir.VoidType(), [table, table, _WHOLE]), "run"
        )
        entry, first = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(entry).branch(first)
        outer = ir.IRBuilder(first)
        piece = outer.phi(_WHOLE)
        tag, start, stop = (
            outer.load(outer.gep(function.args[1], [outer.add(piece, _WHOLE(k))])) for k in range(3)
        )
        middle = outer.sub(stop, outer.urem(outer.sub(stop, start), _WHOLE(lanes)))
        turn, row = outer.urem(tag, _WHOLE(len(bodies))), outer.udiv(tag, _WHOLE(len(bodies)))
        for index, body in enumerate(bodies):
            with outer.if_then(outer.icmp_signed("==", turn, _WHOLE(index))):
                for width, ends in [(lanes, (start, middle)), (1, (middle, stop))][: 1 + ragged]:
                    body(loop := Loop(function, names.split(), real, width, row))
                    loop.close(outer, *ends)
        following, end = outer.add(piece, _WHOLE(3)), function.append_basic_block()
        piece.add_incoming(_WHOLE(0), entry)
        piece.add_incoming(following, outer.block)
        outer.cbranch(outer.icmp_signed("<", following, function.args[2]), first, end)
        ir.IRBuilder(end).ret_void()
        self._code = _compiled(str(module))  # it owns the memory that `_run` points into
        self._run = _SIGNATURE(self._code.get_function_address("run"))

    def __call__(self, grid: Grid, pieces: Array, *arrays: Array) -> None:
        """Work on some pieces of arrays that lie on a grid."""
        assert all(array.flags.c_contiguous for array in arrays)
        arguments = [array.ctypes.data for array in arrays] + [grid.length, *grid.strides]
        table, pieces = np.array(arguments, np.int64), np.ascontiguousarray(pieces, np.int64)
        if pieces.size:
            self._run(table.ctypes.data, pieces.ctypes.data, pieces.size)


def _filled(kind: ir.Type, lanes: int, value: float) -> ir.Value:
    return ir.Constant(ir.VectorType(kind, lanes), [kind(value)] * lanes)


@cache
def _features() -> str:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some systems
        return ""


def _compiled(source: str) -> Any:
    with _lock:
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=_features(), jit=True
        )
        code = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        code.finalize_object()
    return code

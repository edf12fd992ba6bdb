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

from napari_tv.core.arrays.types import Array, DType
from napari_tv.core.stencils.algebra import Offset
from napari_tv.core.stencils.grid import Grid

Operand = Union["Vector", float]
_INT64 = ir.IntType(64)
_INT32 = ir.IntType(32)
_BYTE = ir.IntType(8)
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)
_lock = threading.Lock()


class Vector:
    """The values of some neighbouring samples in one register: numbers, or truth values."""

    def __init__(self, loop: "Loop", value: ir.Value) -> None:
        self._loop = loop
        self.value = value

    def _with(self, operation: str, other: Operand, *first: str) -> "Vector":
        """Emit a binary `operation` of LLVM's builder; `first` goes before the two operands."""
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
        """Return the minimum of this and `other`, at each sample."""
        return (self < other).choose(self, other)

    def at_least(self, other: Operand) -> "Vector":
        """Return the maximum of this and `other`, at each sample."""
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
        """Emit a call of LLVM's intrinsic `name` on this and `others`, declaring it if need be."""
        builder = self._loop.builder
        kind = self.value.type
        values = [self.value, *(self._loop.vector(other).value for other in others)]
        name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
        function = builder.module.globals.get(name) or ir.Function(
            builder.module, ir.FunctionType(kind, [kind] * len(values)), name
        )
        return Vector(self._loop, builder.call(function, values))


class Loop:
    """One loop over samples, through which a body reads and writes the kernel's arrays.

    Arrays go by name, and their rows by number. A row of (field, channel, sample) is
    ``field * channels + channel``.

    Parameters
    ----------
    function, names
        The kernel that is being built, and the names of its arrays.
    real, lanes
        The type of a sample, and how many the loop takes at once.
    table_row
        The present piece's row in tables, such as that of the step sizes.
    """

    def __init__(
        self,
        function: ir.Function,
        names: Sequence[str],
        real: ir.Type,
        lanes: int,
        table_row: ir.Value,
    ) -> None:
        self._function = function
        self._names = names
        self._real = real
        self._lanes = lanes
        self._table_row = table_row
        self._pointers: dict[object, ir.Value] = {}
        self._read: dict[object, Vector] = {}
        self._totals: list[tuple[ir.Value, ir.Value]] = []
        self._before = ir.IRBuilder(function.append_basic_block())  # runs once, before the loop
        self.builder = ir.IRBuilder(function.append_basic_block())  # runs for each vector
        self._after = ir.IRBuilder(function.append_basic_block())  # runs once, after the loop
        self._at = self.builder.phi(_INT64)  # the index of the vector's first sample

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
        """Return at which samples a row of an array of bytes equals `code`."""
        codes = self.builder.load(self._place(name, row, (), _BYTE), align=1)
        return Vector(
            self, self.builder.icmp_unsigned("==", codes, _filled(_BYTE, self._lanes, code))
        )

    def number(self, name: str, column: int, width: int = 0) -> Vector:
        """Return an entry of a table whose rows have `width` entries, from the piece's own row."""
        before = self._before
        empty = _filled(self._real, self._lanes, 0.0)
        entry = before.load(self._entry(name, column, width, self._real))
        in_first_lane = before.insert_element(empty, entry, _INT32(0))
        return Vector(
            self, before.shuffle_vector(in_first_lane, empty, _filled(_INT32, self._lanes, 0))
        )

    def add_up(self, name: str, column: int, width: int, value: Vector) -> None:
        """Add all samples to an entry of a table of doubles, in the piece's own row."""
        builder = self.builder
        zero = _filled(ir.DoubleType(), self._lanes, 0.0)
        # Each lane keeps a running total, which `close` adds to the table after the loop.
        with builder.goto_block(builder.block):
            builder.position_at_start(builder.block)
            total = builder.phi(zero.type)
        total.add_incoming(zero, self._before.block)
        more = builder.fadd(total, builder.fpext(value.value, zero.type))
        total.add_incoming(more, builder.block)
        self._totals.append((self._entry(name, column, width, ir.DoubleType()), more))

    def _argument(self, index: int) -> ir.Value:
        """Load an entry of the kernel's table of arguments: arrays' addresses, then strides."""
        return self._before.load(self._before.gep(self._function.args[0], [_INT64(index)]))

    def _start(self, name: str, kind: ir.Type) -> ir.Value:
        """Return a pointer to the first element of the array `name`, whose type is `kind`."""
        return self._before.inttoptr(self._argument(self._names.index(name)), kind.as_pointer())

    def _entry(self, name: str, column: int, width: int, kind: ir.Type) -> ir.Value:
        """Return a pointer to a `column` of the piece's row, in a table `width` entries wide."""
        before = self._before
        index = before.add(before.mul(self._table_row, _INT64(width)), _INT64(column))
        return before.gep(self._start(name, kind), [index])

    def _place(self, name: str, row: int, offset: Offset, kind: ir.Type) -> ir.Value:
        """Return a pointer to the present vector of a row of an array, shifted by `offset`.

        What does not depend on the sample is computed once, before the loop.
        """
        before = self._before
        steps = tuple((axis, step) for axis, step in enumerate((row, *offset)) if step)
        if (name, steps) not in self._pointers:
            index = _INT64(0)
            for axis, step in steps:  # the strides follow the arrays among the arguments
                stride = self._argument(len(self._names) + axis)
                index = before.add(index, before.mul(stride, _INT64(step)))
            self._pointers[name, steps] = before.gep(self._start(name, kind), [index])
        pointer = self.builder.gep(self._pointers[name, steps], [self._at])
        return self.builder.bitcast(pointer, ir.VectorType(kind, self._lanes).as_pointer())

    def close(self, outer: ir.IRBuilder, start: ir.Value, stop: ir.Value) -> None:
        """Run the finished body from `start` to `stop`, at the place where `outer` stands."""
        onward = self._function.append_basic_block()
        after = self._after
        outer.cbranch(outer.icmp_signed("<", start, stop), self._before.block, onward)
        self._before.branch(self.builder.block)
        following = self.builder.add(self._at, _INT64(self._lanes))
        self._at.add_incoming(start, self._before.block)
        self._at.add_incoming(following, self.builder.block)
        goes_on = self.builder.icmp_signed("<", following, stop)
        self.builder.cbranch(goes_on, self.builder.block, after.block)
        for entry, lanes in self._totals:
            total = after.load(entry)
            for lane in range(self._lanes):
                total = after.fadd(total, after.extract_element(lanes, _INT32(lane)))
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
        module = _module(np.dtype(dtype), names.split(), bodies, ragged=ragged)
        self._code = _compiled(str(module))  # it owns the memory that `_run` points into
        self._run = _SIGNATURE(self._code.get_function_address("run"))

    def __call__(self, grid: Grid, pieces: Array, *arrays: Array) -> None:
        """Run `pieces`, a table of (tag, start, stop), on arrays that lie on a grid."""
        assert all(array.flags.c_contiguous for array in arrays)
        arguments = [array.ctypes.data for array in arrays] + [grid.length, *grid.strides]
        table = np.array(arguments, np.int64)
        pieces = np.ascontiguousarray(pieces, np.int64)
        if pieces.size:
            self._run(table.ctypes.data, pieces.ctypes.data, pieces.size)


def _module(
    dtype: DType, names: list[str], bodies: Sequence[Callable[[Loop], None]], *, ragged: bool
) -> ir.Module:
    """Return LLVM's code of ``run(arguments, pieces, size)``, which works through the pieces.

    `pieces` has `size` integers, three for each: its tag, start and stop. The tag selects one of
    the `bodies`, which runs on whole vectors, and then if `ragged` on the samples that are left.
    """
    real = ir.FloatType() if dtype == np.float32 else ir.DoubleType()
    register_bytes = 64 if "+avx512f" in _features() else 32
    lanes = register_bytes // dtype.itemsize
    module = ir.Module()
    table = _INT64.as_pointer()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [table, table, _INT64]), "run")
    _, pieces, size = function.args

    entry = function.append_basic_block()
    next_piece = function.append_basic_block()
    ir.IRBuilder(entry).branch(next_piece)
    outer = ir.IRBuilder(next_piece)
    position = outer.phi(_INT64)  # of the piece in `pieces`
    tag, start, stop = (
        outer.load(outer.gep(pieces, [outer.add(position, _INT64(k))])) for k in range(3)
    )
    end_of_vectors = outer.sub(stop, outer.urem(outer.sub(stop, start), _INT64(lanes)))
    turn = outer.urem(tag, _INT64(len(bodies)))
    table_row = outer.udiv(tag, _INT64(len(bodies)))

    stretches = [(lanes, start, end_of_vectors)]
    if ragged:
        stretches.append((1, end_of_vectors, stop))
    for index, body in enumerate(bodies):
        with outer.if_then(outer.icmp_signed("==", turn, _INT64(index))):
            for width, first, last in stretches:
                loop = Loop(function, names, real, width, table_row)
                body(loop)
                loop.close(outer, first, last)

    following = outer.add(position, _INT64(3))
    end = function.append_basic_block()
    position.add_incoming(_INT64(0), entry)
    position.add_incoming(following, outer.block)
    outer.cbranch(outer.icmp_signed("<", following, size), next_piece, end)
    ir.IRBuilder(end).ret_void()
    return module


def _filled(kind: ir.Type, lanes: int, value: float) -> ir.Value:
    """Return a constant vector with one value in all lanes."""
    return ir.Constant(ir.VectorType(kind, lanes), [kind(value)] * lanes)


@cache
def _features() -> str:
    """Return this processor's features as LLVM lists them, and set LLVM up on the first call."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        return binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot tell on some systems
        return ""


def _compiled(source: str) -> Any:
    """Compile LLVM's `source` for this processor, and return the engine that holds the code."""
    with _lock:
        machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(
            cpu=binding.get_host_cpu_name(), features=_features(), jit=True
        )
        code = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        code.finalize_object()
    return code

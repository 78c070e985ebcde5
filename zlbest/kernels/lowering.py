"""Have numba translate Python functions into one LLVM module.

Left to itself, numba optimises and assembles each function, and again in each of its callers, and
adds a wrapper that unpacks Python's objects. Here that is left out.
"""

import functools
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils, compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.cpu import FastMathOptions
from numba.core.errors import TypingError
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin, lower_getattr_generic, models, register_model
from numba.np.arrayobj import populate_array

from zlbest.kernels.jit import Inner
from zlbest.kernels.machine import ENTRY
from zlbest.kernels.simd import FLOAT, INTEGER, Count, Memory, Traced, Value

_TYPING, _TARGET = cpu_target.typing_context, cpu_target.target_context
_SCALARS = {bool: types.boolean, int: types.int64, float: types.float64}
# NumPy's stable interface: after its header, an array has its data, rank, shape and strides.
_DATA, _SHAPE, _STRIDES = (object.__basicsize__ // 8 + k for k in (0, 2, 3))
# In place of numba's allocator, which would have every run import numba. An array's memory starts
# with a header whose first word counts the references to it, and whose fourth points to the data.
_ALLOCATOR = """
declare i8* @malloc(i64)
declare void @free(i8*)

define i8* @NRT_MemInfo_alloc_aligned(i64 %size, i32 %alignment) {
  %room = add i64 %size, 128
  %memory = call i8* @malloc(i64 %room)
  %failed = icmp eq i8* %memory, null
  br i1 %failed, label %done, label %fill
fill:
  %start = ptrtoint i8* %memory to i64
  %past = add i64 %start, 127
  %data = and i64 %past, -64
  %header = bitcast i8* %memory to i64*
  store i64 1, i64* %header
  %fourth = getelementptr i64, i64* %header, i64 3
  store i64 %data, i64* %fourth
  br label %done
done:
  ret i8* %memory
}

define void @NRT_MemInfo_call_dtor(i8* %memory) {
  call void @free(i8* %memory)
  ret void
}
"""


@global_compiler_lock
def start_runtime() -> None:
    """Make known the symbols of numba's helpers, such as those that call BLAS."""
    _TARGET.refresh()


class _Unassembled(JITCodeLibrary):
    """A function's code, which is only ever linked into another's."""

    counts_references = True

    def _optimize_functions(self, ll_module: llvm.ModuleRef) -> None:
        ll_module.data_layout = self._codegen._data_layout
        if self.counts_references:  # numba's pass removes most of the counting
            super()._optimize_functions(ll_module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


@functools.cache
def _translated(function: Inner, arguments: tuple[Any, ...]) -> Any:
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.forceinline, flags.error_model = function.allocates, function.inline, "numpy"
    flags.fastmath = FastMathOptions({"contract"})  # the other flags would erase tests for NaN
    library = _Unassembled(_TARGET.codegen(), function.py_func.__name__)
    library.counts_references = function.allocates
    try:
        return compiler.compile_extra(
            _TYPING, _TARGET, function.py_func, arguments, None, flags, {}, library
        )
    except TypingError as problem:  # each caller would try again, several times
        raise TypeError(f"numba cannot compile {function.py_func.__name__}: {problem}") from None


def _callable(key: Any, typed: Callable[..., Any], emit: Callable[..., Any]) -> types.Function:
    """A type for numba: `typed` gives a call's signature, and `emit` its instructions."""

    def generic(_self: Any, arguments: Any, keywords: Any) -> Any:
        return None if keywords else typed(tuple(map(types.unliteral, arguments)))

    _TARGET.insert_func_defn([(emit, key, (types.VarArg(types.Any),))])
    members = {"generic": generic, "key": key, "metadata": {"target": "cpu"}}
    return types.Function(type(key.py_func.__name__, (AbstractTemplate,), members))


def function_type(function: Inner) -> types.Function:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        result = _translated(function, signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    return _callable(function, lambda arguments: _translated(function, arguments).signature, emit)


def traced_type(function: Traced) -> types.Function:
    results = {Value: types.float64, Count: types.int64}
    result = results.get(function.py_func.__annotations__.get("return", Traced), types.void)

    def typed(arguments: Any) -> Any:
        contiguous = all(getattr(item, "layout", "C") == "C" for item in arguments)
        return result(*arguments) if contiguous else None

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        def wrap(kind: Any, value: ir.Value) -> Memory | Value:
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, value).data
                return Memory(data, context.get_data_type(kind.dtype))
            return Memory(value) if isinstance(kind, types.CPointer) else Value(value)

        value = function.emit(builder, list(map(wrap, signature.args, arguments)))
        return context.get_dummy_value() if value is None else value.ir

    return _callable(function, typed, emit)


class _Referenced(types.NamedTuple):
    """A named tuple from Python, held by its address, or each use would copy all its arrays."""


def _fields(kind: _Referenced) -> ir.Type:
    return ir.LiteralStructType([_TARGET.get_value_type(item) for item in kind])


@register_model(_Referenced)
class _Pointer(models.OpaqueModel):
    pass


@lower_getattr_generic(_Referenced)
def _named_field(_context: Any, builder: ir.IRBuilder, kind: Any, value: Any, name: str) -> Any:
    pointer = builder.bitcast(value, _fields(kind).as_pointer())
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.fields.index(name)))


@lower_builtin("static_getitem", _Referenced, types.IntegerLiteral)
def _numbered_field(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
    kind, (value, index) = signature.args[0], arguments
    return _named_field(context, builder, kind, value, kind.fields[index])


def _type_of(kind: Any) -> Any:
    """numba's type for a kind from `jit._flatten`."""
    if not isinstance(kind, tuple):
        return _SCALARS[kind]
    if not isinstance(kind[0], type):
        return types.Array(from_dtype(kind[0]), *kind[1:])
    members = list(map(_type_of, kind[2:]))
    return _Referenced(members, kind[0]) if kind[1] else types.Tuple(members)


def _unpacked(builder: ir.IRBuilder, kind: Any, next_word: Callable[[], ir.Value]) -> ir.Value:
    if isinstance(kind, types.BaseTuple):
        members = [_unpacked(builder, item, next_word) for item in kind]  # type: ignore[attr-defined]
        if not isinstance(kind, _Referenced):
            return _TARGET.make_tuple(builder, kind, members)
        pointer = cgutils.alloca_once(builder, _fields(kind))
        for k, member in enumerate(members):
            builder.store(member, cgutils.gep_inbounds(builder, pointer, 0, k))
        return builder.bitcast(pointer, cgutils.voidptr_t)
    word = next_word()
    if kind == types.float64:
        return builder.bitcast(word, FLOAT)
    if not isinstance(kind, types.Array):
        return builder.trunc(word, _TARGET.get_value_type(kind))

    def at(address: ir.Value, index: int) -> ir.Value:
        pointer = builder.inttoptr(address, INTEGER.as_pointer())
        return builder.load(builder.gep(pointer, [INTEGER(index)]))

    array = _TARGET.make_array(kind)(_TARGET, builder)
    shape, strides = ([at(at(word, j), k) for k in range(kind.ndim)] for j in (_SHAPE, _STRIDES))
    data = builder.inttoptr(at(word, _DATA), array.data.type)
    size = _TARGET.get_abi_sizeof(array.data.type.pointee)
    populate_array(array, data, shape, strides, size, meminfo=None)
    return array._getvalue()


def _linked(result: Any, module: ir.Module) -> llvm.ModuleRef:
    whole = llvm.parse_assembly(str(module))
    whole.link_in(result.library._get_module_for_linking(), preserve=True)
    # Lists and the like are allocated by other functions, and so need numba's own destructor.
    lacking = {item.name for item in whole.functions if item.is_declaration}
    if not any(
        name.startswith("NRT_MemInfo_") and f"@{name}(" not in _ALLOCATOR for name in lacking
    ):
        whole.link_in(llvm.parse_assembly(_ALLOCATOR))
    if any(item.name.startswith("numba.dynamic") for item in whole.global_variables):
        name = result.fndesc.qualname
        raise TypeError(f"{name} cannot be stored: it uses a large global array, or numba.njit")
    return whole


@global_compiler_lock
def kernel(function: Inner, kinds: Any) -> llvm.ModuleRef:
    """The entry takes the words of `jit.Kernel`, and leaves its result in the first.

    It returns the result's letter in `struct`, or 0 if there is none, or -1 after an exception.
    """
    arguments = _type_of(kinds)
    result = _translated(function, tuple(arguments))
    module, returned = _TARGET.create_module(ENTRY), result.signature.return_type
    entry = ir.Function(module, ir.FunctionType(INTEGER, [INTEGER.as_pointer()]), ENTRY)
    builder, places = ir.IRBuilder(entry.append_basic_block()), iter(range(1, 1 << 20))

    def next_word() -> ir.Value:
        return builder.load(builder.gep(entry.args[0], [INTEGER(next(places))]))

    def finish(value: ir.Value, form: int) -> None:
        builder.store(value, builder.bitcast(entry.args[0], value.type.as_pointer()))
        builder.ret(INTEGER(form))

    values = [_unpacked(builder, kind, next_word) for kind in arguments]
    status, value = _TARGET.call_internal_no_propagate(
        builder, result.fndesc, result.signature, values
    )
    with builder.if_then(status.is_error, likely=False):
        finish(status.excinfoptr, -1)
    if returned == types.none:
        builder.ret(INTEGER(0))
    elif returned == types.boolean:
        finish(builder.zext(value, INTEGER), ord("?"))
    elif types.unliteral(returned) in (types.int64, types.float64):
        finish(value, ord("d" if returned == types.float64 else "q"))
    else:
        raise TypeError(f"{function.py_func.__name__} may return one number, but not {returned}")
    return _linked(result, module)


@global_compiler_lock
def block_function(function: Inner) -> llvm.ModuleRef:
    """Its callers cannot take an exception, so Python is made to print one, such as MemoryError."""
    result = _translated(function, (types.CPointer(types.float64),) * 3)
    module = _TARGET.create_module(ENTRY)
    entry = ir.Function(module, ir.FunctionType(ir.VoidType(), [FLOAT.as_pointer()] * 3), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    status, _ = _TARGET.call_internal_no_propagate(
        builder, result.fndesc, result.signature, entry.args
    )
    with builder.if_then(status.is_error, likely=False):
        python = _TARGET.get_python_api(builder)
        held = python.gil_ensure()
        _TARGET.call_conv.raise_error(builder, python, status)
        python.err_write_unraisable(python.borrow_none())
        python.gil_release(held)
    builder.ret_void()
    return _linked(result, module)

"""Machine code: compiling kernels with LLVM and drivers with Numba, and caching both on disk."""

import contextlib
import hashlib
import os
import threading
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numba
from llvmlite import ir
from numba import types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic

from bayesvine.support.files import cache_folder, write_atomically
from bayesvine.support.progress import announce

_CPU = numba.config.CPU_NAME or llvm.get_host_cpu_name()
_FEATURES = numba.config.CPU_FEATURES
_FEATURES = get_host_cpu_features() if _FEATURES is None else _FEATURES

# Rows per loop iteration: several registers' worth, so that independent work hides the latency.
LANES = 32 if "+avx512f" in _FEATURES else 16 if "+avx" in _FEATURES else 8

# Tracing shares one table of nodes, and LLVM's engine is not thread-safe.
compile_lock = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=compile_lock.acquire,
        after_in_parent=compile_lock.release,
        after_in_child=compile_lock._at_fork_reinit,  # type: ignore[attr-defined]
    )


def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=_CPU, features=_FEATURES, opt=2, jit=True)


@cache
def _engine() -> Any:
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target())


def kernel_name(code: str) -> str:
    """A kernel's symbol and file. It follows the code, so no edit can leave a stale entry."""
    key = hashlib.sha256(f"{llvmlite.__version__}{_CPU}{_FEATURES}{code}".encode()).hexdigest()
    return f"kernel_{key[:32]}"


@cache
def load_kernel(code: str, description: str) -> int:
    """The address of a kernel's machine code. Any kernel that it calls must be loaded first."""
    name = kernel_name(code)
    path = cache_folder() / "kernels" / name
    with compile_lock:
        if address := _engine().get_function_address(name):
            return int(address)
        image = _read_checked(path)
        if image is None:
            announce(f"compiling {description} (first use only)")
            module = llvm.parse_assembly(code.replace("@kernel(", f"@{name}("))
            module.triple = llvm.get_process_triple()
            image = _target().emit_object(module)
            with contextlib.suppress(OSError):  # without a cache we are slower, but still right
                path.parent.mkdir(exist_ok=True)
                write_atomically(path, hashlib.sha256(image).digest() + image)
        _engine().add_object_file(llvm.ObjectFileRef.from_data(image))
        _engine().finalize_object()
        return int(_engine().get_function_address(name))


def _read_checked(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, image = content[:32], content[32:]
    return image if hashlib.sha256(image).digest() == checksum else None


@intrinsic
def call_kernel(_context: Any, address: Any, rows: Any, base: Any, table: Any, mask: Any) -> Any:
    """Call a kernel from Numba code. All five arguments are integers."""

    def emit(_target_context: Any, builder: Any, _signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(64)] * 4)
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])

    return types.void(*[types.int64] * 5), emit


def reading(dimensions: int, element: Any = types.float64) -> Any:
    """The Numba type that takes an array of any layout, read-only ones too."""
    return types.Array(element, dimensions, "A", readonly=True)


@cache
def source_digest() -> str:
    """A fingerprint of all Numba code: Numba's own cache misses edits in a callee's file."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return hashlib.sha256(sources + bytes([LANES])).hexdigest()[:16]


class Compiled:
    """A Numba function with one signature: compiled on first use, cached, and free of the GIL."""

    def __init__(self, function: Callable[..., Any], signature: Any, description: str) -> None:
        self._function, self._signature, self._description = function, signature, description

    @cached_property
    def dispatcher(self) -> Any:
        """The function itself, which other Numba code can call."""
        folder = cache_folder() / "numba" / source_digest()
        with compile_lock:
            if not any(folder.glob(f"*/*.{self._function.__name__}-*.nbi")):
                announce(f"compiling {self._description} (first use only)")
            usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
            try:
                options = {"cache": True, "nogil": True, "error_model": "numpy"}
                return numba.njit([self._signature], **options)(self._function)
            finally:
                numba.config.CACHE_DIR = usual

    def __call__(self, *arguments: Any) -> Any:
        """Run the function."""
        return self.dispatcher(*arguments)


def compiled(description: str, *signature: Any) -> Callable[[Callable[..., Any]], Compiled]:
    """Decorate a function as `Compiled`, given its argument types."""
    return lambda function: Compiled(function, signature, description)

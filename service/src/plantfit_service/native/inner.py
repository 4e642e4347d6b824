"""Compilation of kernels that only other kernels call.

numba optimises each function together with all its callees and makes machine code of that, so a deep tree
of small functions is compiled many times over. These stay LLVM code until their outermost caller is compiled.
"""

import re
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba.core import codegen, compiler, types
from numba.core.registry import CPUDispatcher


class InnerKernel(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version for all integers, where numba would compile one for each literal."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)

    def __call__(self, *args: Any) -> Any:
        raise TypeError(f"only a kernel can call {self.py_func.__name__}")


class InnerCompiler(compiler.Compiler):
    def __init__(self, typing_context: Any, target_context: Any, _: Any, *others: Any) -> None:
        super().__init__(typing_context, target_context, _LinkOnlyLibrary(target_context.codegen(), "kernel"), *others)


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    _shared_module: Any

    def add_ir_module(self, module: Any) -> None:
        _keep_loops_rolled(module)
        super().add_ir_module(module)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        if self._shared_module is None:
            self._shared_module = super()._get_module_for_linking()
            for library in dict.fromkeys(self._linking_libraries):
                self._shared_module.link_in(library._get_module_for_linking(), preserve=True)
        return self._shared_module

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no global to point at the function's environment."""
        return SimpleNamespace(set_env=lambda *_: None)


def _keep_loops_rolled(module: Any) -> None:
    """Most loops here run a few times, and unrolling one of unknown length costs more on entry than it saves."""
    rule = module.add_metadata(["llvm.loop.unroll.runtime.disable"])
    for function in module.functions:
        # Numba names a block "B", its bytecode's offset, and perhaps a suffix. Python's loops jump backwards.
        offsets = {block.name: int(found[1]) for block in function.blocks if (found := re.match(r"B(\d+)", block.name))}
        for block in function.blocks:
            targets = [each.name for each in block.terminator.operands if isinstance(each, ir.Block)]
            if any(name[1:].isdigit() and offsets[name] <= offsets.get(block.name, -1) for name in targets):
                loop = ir.MDValue(module, [], str(len(module.metadata)))
                loop.operands = (loop, rule)
                block.terminator.set_metadata("llvm.loop", loop)

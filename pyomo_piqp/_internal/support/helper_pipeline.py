"""A helper only ever runs as part of a kernel, which is optimised and translated as a whole.

numba would also do both for the helper alone, and again within each helper that calls it. That is
half of all the time. Leaving it out rests on private methods; without them, compiling takes longer.
"""

from __future__ import annotations

from typing import Any

from numba.core.compiler import Compiler

STEPS = ("_optimize_final_module", "_finalize_final_module", "_get_module_for_linking")


class HelperPipeline(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = target.codegen().create_library("helper")
            if all(hasattr(library, name) for name in (*STEPS, "_final_module", "_finalized")):
                _only_for_linking(library)
        super().__init__(typing, target, library, *rest)


def _only_for_linking(library: Any) -> None:
    translate = library._finalize_final_module

    def translate_nothing() -> None:
        library._finalized = True
        library._get_module_for_linking()  # the copy that kernels get
        for function in library._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        translate()

    library._optimize_final_module = lambda: None
    library._finalize_final_module = translate_nothing

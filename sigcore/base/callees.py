"""A kernel as other kernels call it.

numba optimises each function and makes machine code for it, and then does both again inside every function that calls
it, at any depth. Here only the outermost kernel gets that work, which is most of the time that compiling takes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from numba import types
from numba.core import compiler, typing
from numba.core.codegen import JITCodeLibrary


class _ForLinking(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class Callee:
    """It has the two methods of a dispatcher that numba uses for a call from compiled code."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self._compiled: dict[tuple[Any, ...], Any] = {}  # by the types of the arguments

    def get_call_template(self, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> tuple[Any, ...]:
        parameters, given = self._dispatcher._compiler.fold_argument_types(arguments, keywords)
        kinds = tuple(map(types.unliteral, given))  # else each constant would have it compiled again
        if kinds not in self._compiled:
            self._compiled[kinds] = self._compile(kinds)
        name = self._dispatcher.__name__
        return typing.make_concrete_template(name, name, [self._compiled[kinds].signature]), parameters, kinds, {}

    def get_overload(self, kinds: Sequence[Any]) -> object:
        """The key under which numba finds the code."""
        return self._compiled[tuple(kinds)].fndesc

    def _compile(self, kinds: tuple[Any, ...]) -> Any:
        dispatcher = self._dispatcher
        flags = compiler.Flags()
        dispatcher.targetdescr.options.parse_as_flags(flags, dispatcher.targetoptions)
        flags.no_cpython_wrapper = True
        flags.no_compile = True
        context = dispatcher.targetctx
        library = _ForLinking(context.codegen(), dispatcher.__name__)
        result = compiler.compile_extra(
            dispatcher.typingctx, context, dispatcher.py_func, kinds, None, flags, {}, library
        )
        context.insert_user_function(result.fndesc, result.fndesc, [library])
        return result

"""Runs one command, and turns whatever a user can get wrong into one message and an exit code."""

import atexit
import gc
import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from importlib import import_module
from keyword import iskeyword
from typing import Any

from botorch_vabo._errors import (
    AlreadyRunningError,
    ExperimentFailed,
    FinishedError,
    NoSafePointError,
    SurpriseWarning,
)
from botorch_vabo._extras import MissingExtraError
from botorch_vabo.cli._arguments import parse
from botorch_vabo.cli._reply import JSON_VERSION, Exit, Refusal, Reply, strict
from botorch_vabo.cli._wording import in_commands

# The first match decides. Anything else is a fault of ours, and keeps its traceback.
_EXPECTED: dict[type[BaseException], Exit] = {
    Refusal: Exit.FAILURE,
    AlreadyRunningError: Exit.ALREADY_RUNNING,
    FinishedError: Exit.FINISHED,
    NoSafePointError: Exit.NO_SAFE_POINT,
    KeyboardInterrupt: Exit.INTERRUPTED,
    ValueError: Exit.BAD_INPUT,
    FileNotFoundError: Exit.BAD_INPUT,
    ExperimentFailed: Exit.FAILURE,
    MissingExtraError: Exit.FAILURE,
    OSError: Exit.FAILURE,
}
# The modules of `commands` that hold several. Any other command has one of its own name.
_MODULE_OF = {
    **dict.fromkeys(["ask", "tell", "observe", "add_trial"], "by_hand"),
    **dict.fromkeys(["cancel", "correct", "withdraw"], "by_hand"),
    **dict.fromkeys(["status", "standing", "recommend", "export", "report"], "results"),
    **dict.fromkeys(["extend", "revise"], "terms"),
}
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def program() -> int:
    """`main` in a process of its own, which need not search torch for garbage again and again."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the `vabo` command.

    Args:
        argv: The arguments, without the program's name. By default, those of this process.

    Returns:
        The exit code.
    """
    arguments = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors="backslashreplace")  # a name must not cost a recorded answer
    args = Namespace()
    try:
        try:
            args = parse(arguments)
        except SystemExit:  # after --help or --version
            reply = Reply("", {})
        else:
            reply = _answer(args, as_json)
    except tuple(_EXPECTED) as error:
        code = next(code for kind, code in _EXPECTED.items() if isinstance(error, kind))
        code = error.code if isinstance(error, Refusal) else code
        message = in_commands(_message(error), getattr(args, "study", "STUDY"))
        print(f"vabo: {message}", file=sys.stderr)
        reply = Reply("", {"error": {"kind": code.name.lower(), "message": message}}, code)
    if as_json:
        indent = None if reply.then else 2  # one line, for a reader that cannot wait for the end
        _print(json.dumps(strict({"version": JSON_VERSION, **reply.data}), indent=indent))
    elif reply.text:
        _print(reply.text)
    if reply.then:
        reply.then()
    return int(reply.code)


def _answer(args: Namespace, as_json: bool) -> Reply:
    # A command's module is loaded only when it is called, which keeps the others quick.
    name = f"{args.command}_" if iskeyword(args.command) else args.command
    module = import_module(f"botorch_vabo.cli.commands.{_MODULE_OF.get(name, name)}")
    with warnings.catch_warnings(), _output_to_stderr() if as_json else nullcontext():
        warnings.showwarning = partial(_show_warning, args)
        if args.command != "run":  # the others point a surprise out in their answer
            warnings.simplefilter("ignore", SurpriseWarning)
        return getattr(module, name)(args)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep standard output for the JSON. A tool that a user's function starts bypasses Python's."""
    kept = os.dup(1)
    try:
        os.dup2(2, 1)
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _message(error: BaseException) -> str:
    text = "Interrupted." if isinstance(error, KeyboardInterrupt) else str(error)
    if isinstance(error, OSError) and error.strerror and error.filename:
        text = f"{error.filename}: {error.strerror}."
    return "\n".join([text, *getattr(error, "__notes__", [])])


def _show_warning(args: Namespace, message: Warning | str, *_origin: Any, **_more: Any) -> None:
    text = in_commands(str(message), getattr(args, "study", "STUDY"))
    print(f"vabo: warning: {text}", file=sys.stderr)


def _print(text: str) -> None:
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as under `| head`; Python would complain once more at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

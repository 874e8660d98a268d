"""A model that is an external program, run in a fresh folder for each member."""

import errno
import json
import os
import shutil
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kenkf.arrays import Array
from kenkf.children import Child, describe_exit
from kenkf.errors import EvaluationError, InputError, RunError, blaming
from kenkf.models.base import Model
from kenkf.models.templates import Template, TemplateFile
from kenkf.problem.layout import Layout
from kenkf.tables import TableOptions, read_table
from kenkf.text import listing, paragraph

PARAMETERS, STDOUT, STDERR = "parameters.json", "stdout.txt", "stderr.txt"
KEPT_FAILURES = 5
_TAIL_BYTES, _TAIL_LINES = 1500, 8


class CommandModel(Model):
    def __init__(
        self,
        command: Sequence[str],
        layout: Layout,
        *,
        templates: Mapping[str, str],
        output: str,
        column: str | int | None,
        table_options: TableOptions,
        timeout: float | None,
        retries: int,
    ) -> None:
        self._layout, self._timeout, self._retries = layout, timeout, retries
        self._output, self._column, self._table_options = output, column, table_options
        with blaming("templates"):
            self._files = {
                target: TemplateFile.read(Path(source), layout)
                for source, target in templates.items()
            }
        self._program = command[0]
        self._arguments = [Template(text, layout, strict=False) for text in command[1:]]
        if "/" not in self._program or Path(self._program).is_absolute():
            _check_program(self._program)

    def __call__(self, members: Array) -> Array:
        for _ in range(self._retries):
            try:
                return self._attempt(members, keep_failure=False)
            except EvaluationError:
                continue
        return self._attempt(members, keep_failure=True)

    def _attempt(self, member: Array, keep_failure: bool) -> Array:
        folder = None
        try:
            folder = Path(tempfile.mkdtemp(prefix="kenkf-"))
            self._write_inputs(folder, member)
            try:
                self._run(folder, member)
                return self._read_output(folder)
            except EvaluationError as error:
                said = _last_words(folder)
                kept = self._keep(folder) if keep_failure else None
                where = f" Its folder is kept as {kept}" if kept else ""
                stop = "" if str(error).endswith((".", "?")) else "."
                raise EvaluationError(f"{error}{stop}{where}{said}") from None
        except OSError as error:
            # No fault of this member's: failing it would make the result depend on a full disk.
            raise RunError(
                f"cannot write the command's files in {folder or 'the temporary folder'}: "
                f"{error.strerror}. Free some space, or set TMPDIR to another folder."
            ) from None
        finally:
            if folder:
                shutil.rmtree(folder, ignore_errors=True)

    def _write_inputs(self, folder: Path, member: Array) -> None:
        values = {
            name: np.asarray(v).tolist() for name, v in self._layout.of_member(member).items()
        }
        (folder / PARAMETERS).write_text(json.dumps(values) + "\n")
        for target, template in self._files.items():
            (folder / target).parent.mkdir(parents=True, exist_ok=True)
            template.write(folder / target, member)
        (folder / self._output).parent.mkdir(parents=True, exist_ok=True)

    def _run(self, folder: Path, member: Array) -> None:
        command = [self._program, *(argument.fill(member) for argument in self._arguments)]
        # Files, not pipes: a background child would hold a pipe open.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            try:
                child = Child(
                    command, {"PWD": str(folder)}, folder, cwd=folder, stdout=out, stderr=err
                )
            except OSError as error:
                hint = " A script needs a #! line." if error.errno == errno.ENOEXEC else ""
                raise EvaluationError(
                    f"{self._program} could not be started: {error.strerror}.{hint}"
                ) from None
        code = _wait(child, self._timeout)
        if code is None:
            raise EvaluationError(f"the command timed out after {self._timeout:g} s")
        if code:
            raise EvaluationError(f"the command {describe_exit(code)}")

    def _read_output(self, folder: Path) -> Array:
        path = folder / self._output
        if not path.is_file():
            found = listing(sorted(entry.name for entry in folder.iterdir()), 12)
            raise EvaluationError(
                f"the command did not write {self._output}; there is only {found}"
            )
        try:
            return read_table(path, self._table_options).series(self._column, allow_missing=True)
        except InputError as error:
            reason = str(error).replace(f"{folder}{os.sep}", "")
            raise EvaluationError(f"cannot use the command's output: {reason}") from None

    def _keep(self, folder: Path) -> Path | None:
        """Move the folder to the first free place. Workers race for it, and mkdir decides."""
        if self.failure_folder is None:
            return None
        for number in range(1, KEPT_FAILURES + 1):
            place = self.failure_folder / str(number)
            try:
                place.mkdir(parents=True)
                for entry in folder.iterdir():
                    shutil.move(entry, place)
            except FileExistsError:
                continue
            except OSError:
                return None
            return place
        return None


def _wait(child: Child, timeout: float | None) -> int | None:
    """The exit code, or None after a time-out. `Popen.wait(timeout)` would poll, and so lag."""
    late = threading.Event()

    def give_up() -> None:
        late.set()
        child.end()

    timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), give_up) if timeout else None
    try:
        if timer:
            timer.daemon = True
            timer.start()
        code = child.process.wait()
        return None if late.is_set() else code
    finally:
        if timer:
            timer.cancel()
        child.end()


def _check_program(program: str) -> None:
    if shutil.which(program):
        return
    if Path(program).is_absolute() and Path(program).is_file():
        reason = f"{program} is not executable. Use chmod +x, or put its interpreter before it."
    elif " " in program:
        reason = f"there is no program '{program}'. Give each argument as an item of the list."
    elif "/" in program:
        reason = f"there is no program {program}"
    else:
        reason = f"'{program}' is not on PATH. For a file beside the config, write ./{program}"
    raise InputError(reason, key="command")


def _last_words(folder: Path) -> str:
    """The end of what the program wrote to standard error, or else to standard output."""
    for name, stream in ((STDERR, "error"), (STDOUT, "output")):
        try:
            with (folder / name).open("rb") as file:
                file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
                lines = file.read().decode(errors="replace").strip().splitlines()[-_TAIL_LINES:]
        except OSError:
            continue
        if lines:
            text = paragraph("\n  ".join(lines))
            if "No such file" in text:
                text += "\nIt runs in a fresh folder: write {config_dir}/NAME for a file of yours."
            return f"\nIts standard {stream} ends:\n  {text}"
    return ""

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

from kenkf.errors import EvaluationError, InputError, RunError, blaming
from kenkf.models.base import Model
from kenkf.models.command.input_files import (
    PARAMETERS,
    STDERR,
    STDOUT,
    InputFile,
    InputWriter,
    sources_by_target,
)
from kenkf.models.command.output_tables import OutputReader
from kenkf.models.command.templates import Template
from kenkf.models.facts import RoundedField, UnfilledFields
from kenkf.problem.layout import Layout
from kenkf.support import machine_faults
from kenkf.support.arrays import Array
from kenkf.support.children import Child, describe_exit
from kenkf.support.text import listing, paragraph

KEPT_FAILURES = 5
_TAIL_BYTES, _TAIL_LINES = 1500, 8


class CommandModel(Model):
    has_folder = True

    def __init__(
        self,
        command: Sequence[str],
        layout: Layout,
        *,
        templates: Mapping[str, str],
        digits: int | None,
        reader: OutputReader,
        timeout: float | None,
        retries: int,
        pest_inputs: InputWriter | None = None,
    ) -> None:
        self._layout, self._timeout, self._retries = layout, timeout, retries
        self._reader, self._pest_inputs = reader, pest_inputs
        self.output_size, self.reads = reader.size, tuple(reader.keys)
        filled_by_pest = pest_inputs.targets if pest_inputs else ()
        with blaming("templates"):
            sources = sources_by_target(templates, [*reader.files, *filled_by_pest])
            self._folders = [target for target, path in sources.items() if path.is_dir()]
            self._files = {
                target: InputFile.read(path, layout, digits, listed=str(path) in templates)
                for target, path in sources.items()
                if not path.is_dir()
            }
        self._program = command[0]
        self._arguments = [_argument(text, layout, digits) for text in command[1:]]
        if "/" not in self._program or Path(self._program).is_absolute():
            _check_program(self._program)
        texts = [(str(sources[target]), file.content) for target, file in self._files.items()]
        texts += [("model.command", argument) for argument in self._arguments]
        self._templates = [(where, text) for where, text in texts if isinstance(text, Template)]
        if unfilled := [(text, where) for where, t in self._templates for text in t.unfilled]:
            self.facts = (UnfilledFields(tuple(unfilled)),)

    def rounded_fields(self, members: Array) -> list[RoundedField]:
        members = members if self.view is None else self.view(members)
        return [
            RoundedField(text, Path(where).name, values, steps)
            for where, template in self._templates
            for text, values, steps in template.rounded(members)
        ]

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
            try:
                self._write_inputs(folder, member)
                self._run(folder, member)
                outputs = self._read_outputs(folder, member)
            except EvaluationError as error:
                printed = _printed_tail(folder)
                machine_faults.require_room(folder, is_suspect=True)
                if fault := machine_faults.named_in(printed):
                    raise RunError(
                        f"the command met a fault of the machine: {fault}.{printed}", "machine"
                    ) from None
                kept = self._keep(folder) if keep_failure else None
                where = f" Its folder is kept as {kept}" if kept else ""
                stop = "" if str(error).endswith((".", "?")) else "."
                raise EvaluationError(f"{error}{stop}{where}{printed}") from None
            machine_faults.require_room(folder, is_suspect=False)
            if self.keep_folder is not None:
                _copy(folder, self.keep_folder)
            return outputs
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
        if self._pest_inputs:
            self._pest_inputs.write(folder, member)
        for target in self._folders:
            (folder / target).mkdir(parents=True, exist_ok=True)
        for target, file in self._files.items():
            file.write(folder / target, member)
        for name in self._reader.files:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)

    def _run(self, folder: Path, member: Array) -> None:
        command = [self._program, *(argument.fill(member) for argument in self._arguments)]
        # Files, not pipes: a background child would hold a pipe open.
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
            try:
                child = Child(
                    command, {"PWD": str(folder)}, folder, cwd=folder, stdout=out, stderr=err
                )
            except OSError as error:
                if machine_faults.behind(error) or error.errno in (errno.EAGAIN, errno.ENOMEM):
                    message = f"this machine cannot start {self._program} now: {error.strerror}"
                    raise RunError(message, "machine") from None
                hint = " A script needs a #! line." if error.errno == errno.ENOEXEC else ""
                raise EvaluationError(
                    f"{self._program} could not be started: {error.strerror}.{hint}"
                ) from None
        code = _wait(child, self._timeout)
        if code is None:
            raise EvaluationError(f"the command timed out after {self._timeout:g} s")
        if code:
            raise EvaluationError(f"the command {describe_exit(code)}")

    def _read_outputs(self, folder: Path, member: Array) -> Array:
        for name in self._reader.files:
            if not (folder / name).is_file():
                found = listing(sorted(entry.name for entry in folder.iterdir()), 12)
                raise EvaluationError(f"the command did not write {name}; there is only {found}")
        try:
            outputs, fact = self._reader(folder, member)
        except InputError as error:
            reason = str(error).replace(f"{folder}{os.sep}", "")
            raise EvaluationError(f"cannot use the command's output: {reason}") from None
        if self.unusable is not None and len(bad := self.unusable(outputs)):
            more = f", and {len(bad) - 1:,} more cannot be used" if len(bad) > 1 else ""
            raise EvaluationError(f"output {bad[0]} is {outputs[bad[0]]:g} (counting from 0){more}")
        if fact is not None and not self.noticed:
            self.noticed = (fact,)
        return outputs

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


def _argument(text: str, layout: Layout, digits: int | None) -> Template:
    try:
        return Template(text, layout, digits, strict=False)
    except InputError as error:
        reason = str(error).removeprefix("line 1: ")
        raise InputError(f"in {text[:60]!r}: {reason}", "command") from None


def _copy(folder: Path, target: Path) -> None:
    try:
        shutil.copytree(folder, target, symlinks=True, dirs_exist_ok=True)
    except OSError as error:
        raise RunError(f"cannot keep the command's files in {target}: {error}") from None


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


def _printed_tail(folder: Path) -> str:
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

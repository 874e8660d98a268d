"""The run loop."""

from collections.abc import Mapping
from contextlib import closing, nullcontext
from dataclasses import field
from os import PathLike
from pathlib import Path
from typing import Any

from kenkf.building.capacity import require_disk
from kenkf.building.description import describe
from kenkf.building.engine import build_engine
from kenkf.building.plan import Plan, make_plan
from kenkf.building.probing import clean_outputs
from kenkf.config.defaults import as_mapping
from kenkf.config.methods import METHODS
from kenkf.config.source import ConfigLike, Source
from kenkf.config.yaml_io import dump_yaml
from kenkf.driving.evaluation import Evaluator
from kenkf.driving.execution import executor_for
from kenkf.driving.idleness import Clock, Load, advice
from kenkf.driving.interruption import Interruption, interruptible
from kenkf.driving.model_watch import ModelWatch
from kenkf.driving.observer import Observer
from kenkf.driving.overlap import OverlappingEvaluator
from kenkf.driving.progress_line import python_observer
from kenkf.driving.recorder import Recorder, restored_engine
from kenkf.driving.sharing import ClusterShare, LocalShare
from kenkf.driving.summary import ending_of, opening_summary
from kenkf.errors import InputError, RunError
from kenkf.executors.parallel import ParallelExecutor
from kenkf.report.run import Run
from kenkf.solver.engine import Engine
from kenkf.store import names
from kenkf.store.directory import claimed, fresh_directory, give_back, make_directory
from kenkf.store.files import write_text
from kenkf.support.bundles import bundle
from kenkf.support.memory import recycling

_AFTER_AN_EDIT = (
    "No output from after that has been kept. Undo the change and resume, or start a new run; "
    "resuming with the change mixes the outputs of two models."
)


@bundle
class Launch:
    """How a run is started, beyond what its config says."""

    observer: Observer = field(default_factory=Observer)
    share: LocalShare | ClusterShare | None = None
    """For a run of a sweep: its part of the workers, in place of the config's own."""
    interruption: Interruption | None = None
    """The main thread's, for a run on another."""
    labels: Mapping[str, Any] = field(default_factory=dict)
    """Entries for the summary."""


def run(
    config: ConfigLike,
    out: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: bool | None = None,
) -> Run:
    """Run a config, given as a path or a mapping, into the new directory `out`.

    `overrides` sets dotted keys, as `--set` does. Raises `InputError` for bad input and `RunError`
    for a run that failed; what that run had done is stored all the same. By default, `progress` is
    shown in a terminal or a notebook.
    """
    source = Source.of(config).overridden(overrides or {})
    with python_observer(progress) as observer:
        return Run(start(source, None if out is None else Path(out), Launch(observer)))


def start(source: Source, out: Path | None, launch: Launch) -> Path:
    plan = make_plan(source)
    plan.required_model()
    parent = plan.config.output.folder
    with source.locating():
        require_disk(out or parent, plan.disk_bytes)
    text = dump_yaml(as_mapping(plan.config))
    existed = out is not None and out.exists()
    directory = (out or fresh_directory(parent, plan.config.name or "")).absolute()
    with claimed(directory):
        write_text(directory / names.CONFIG, text)
        try:
            drive(directory, plan, opening_summary(plan) | dict(launch.labels), launch)
        except InputError:
            # Input that proved bad only once the model ran leaves nothing in the next try's way.
            give_back(directory, remove=not existed)
            raise
    return directory


def drive(directory: Path, plan: Plan, opening: dict[str, Any], launch: Launch) -> None:
    """Take a run to its end from wherever its directory stands. The caller holds the lock."""
    for warning in plan.warnings:
        launch.observer.warn(warning)
    plan.required_model().failure_folder = directory / names.FAILURES
    engine = recorder = None
    with interruptible(launch.interruption) as interruption:
        try:
            with interruption.shield():
                make_directory(directory / names.HISTORY)
                recorder = Recorder(directory, opening, plan)
            launch.observer.run_started(directory)
            interruption.check()
            with plan.source.locating():
                engine = _engine(directory, plan, recorder, interruption)
                _iterate(directory, engine, plan, recorder, launch, interruption)
            with interruption.shield():
                recorder.finish(engine)
                recorder = None
        except BaseException as error:
            # A sweep that is interrupted ends the workers under its runs.
            is_cut_off = interruption.is_requested and isinstance(error, RunError)
            if recorder is not None:
                with interruption.shield():
                    recorder.abort(engine, ending_of(KeyboardInterrupt() if is_cut_off else error))
            if is_cut_off:
                raise KeyboardInterrupt from None
            if isinstance(error, MemoryError):
                raise RunError(ending_of(error).message, "out_of_memory") from None
            raise


def _engine(directory: Path, plan: Plan, recorder: Recorder, interruption: Interruption) -> Engine:
    if recorder.history.segments:
        return restored_engine(plan, directory, recorder.history)
    clean = clean_outputs(plan)
    engine = build_engine(plan, clean)
    problem = describe(plan, engine.setup.problem.observations, clean)
    with interruption.shield():
        problem.write(directory)
    return engine


def _iterate(
    directory: Path,
    engine: Engine,
    plan: Plan,
    recorder: Recorder,
    launch: Launch,
    interruption: Interruption,
) -> None:
    if engine.outcome is not None:
        return
    model, execution, observer = plan.required_model(), plan.config.execution, launch.observer
    size, clock = engine.setup.problem.observations.output_size, Clock()
    watch = ModelWatch(plan.config.model, _AFTER_AN_EDIT)
    # The other methods copy their state, beside which a spare array would raise the peak.
    memory = recycling() if plan.method.traits.is_kalman else nullcontext()
    workers = (
        launch.share.executor(model, size, execution)
        if launch.share
        else executor_for(model, size, execution, observer, directory)
    )
    overlaps = METHODS[plan.config.solver.method].overlaps and plan.method.overlaps_on(plan.prior)
    with workers as executor, memory:
        recorder.usage = usage = executor.usage
        parts = engine, executor, recorder, observer, interruption, model.vectorized, watch
        evaluator, before = Evaluator(*parts), engine.tally.rounds or 0
        if overlaps and execution.overlap and isinstance(executor, ParallelExecutor):
            evaluator = OverlappingEvaluator(*parts)
            evaluator.begin(None if launch.share else execution.workers)
        elif overlaps and execution.overlap:
            observer.warn("execution.overlap is ignored: `kind: serial` has a single worker.")
        with closing(evaluator):
            _loop(evaluator)
        load = Load(
            seconds=clock.seconds,
            waiting_seconds=evaluator.waiting_seconds,
            workers=executor.workers,
            utilisation=usage.utilisation,
            seconds_a_run=usage.seconds_a_run,
            runs_a_round=usage.runs / max(1, (engine.tally.rounds or 0) - before),
            busy_cores=clock.busy_cores,
            could_overlap=overlaps,
        )
    if line := advice(load, execution, plan.config.solver.method, model):
        observer.advise(line)


def _loop(evaluator: Evaluator) -> None:
    engine, observer, interruption = evaluator.engine, evaluator.observer, evaluator.interruption
    budget, threshold = engine.setup.stopping.max_evaluations, engine.setup.stopping.threshold
    observer.spending(engine.tally.evaluations, budget)
    while engine.outcome is None:
        interruption.check()
        record = evaluator.advance()
        observer.spending(engine.tally.evaluations, budget)
        if record is None:
            continue
        with interruption.shield():
            evaluator.recorder.add(engine, record)
        del record
        observer.iteration_finished(engine.iteration, engine.diagnostics, threshold)

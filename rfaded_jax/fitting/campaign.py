"""Many curves, each fitted by itself: on all cores, or on the backend that joblib is told to use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.search.descent import SearchOptions
from rfaded_jax.fitting.search.multistart import Progress
from rfaded_jax.fitting.workers import Supervisor, cancelling
from rfaded_jax.likelihood.setup import set_up
from rfaded_jax.model.errors import InputError
from rfaded_jax.model.options import Options

Job = tuple[Observations, Options, SearchOptions]

_CURVES_PER_PROCESS = 200  # Fewer do not repay its start.


@dataclass(frozen=True, eq=False, repr=False)
class Campaign:
    """The numbers of a `Campaign`."""

    results: dict[str, FitResult]
    failures: dict[str, str]

    @property
    def converged(self) -> bool:
        """Whether every curve was fitted, and every fit converged."""
        return not self.failures and all(result.converged for result in self.results.values())


def fit_all(
    jobs: Mapping[str, Job],
    failures: Mapping[str, str],
    progress: Progress,
    done: Mapping[str, FitResult] | None = None,
    keep: Callable[[str, FitResult], None] = lambda label, fit: None,
) -> Campaign:
    """Run the jobs that are not `done`, and hand each fit to `keep` as it finishes.

    Those that fail join `failures`; if all do, that is an error.
    """
    import joblib

    found: dict[str, FitResult | str] = dict(done or {})
    left = [label for label in jobs if label not in found]
    # Threads share the compiled programs; a process has to load them, but then waits for no other.
    prefer = "processes" if len(left) >= _CURVES_PER_PROCESS * joblib.cpu_count() else "threads"
    parallel = joblib.Parallel(-1, prefer=prefer, return_as="generator_unordered")
    progress(f"Fitting curve {min(len(found) + 1, len(jobs))} of {len(jobs)}")
    with Supervisor() as supervisor:
        tasks = (joblib.delayed(_fit)(label, jobs[label], supervisor) for label in left)
        with cancelling(parallel(tasks)) as outcomes:
            for label, outcome in outcomes:
                found[label] = outcome
                if not isinstance(outcome, str):
                    keep(label, outcome)
                progress(f"Fitted {len(found)} of {len(jobs)} curves")
    results, failures = {}, dict(failures)
    for label in jobs:
        if isinstance(outcome := found[label], str):
            failures[label] = outcome
        else:
            # A worker returns a copy of a Problem's functions, which would compile again for each curve.
            results[label] = replace(outcome, options=jobs[label][1])
    if not results:
        label, cause = next(iter(failures.items()))
        raise InputError(f"No curve could be fitted. {label}: {cause}")
    return Campaign(results, failures)


def _fit(label: str, job: Job, supervisor: Supervisor) -> tuple[str, FitResult | str]:
    observations, options, searching = job
    try:
        with supervisor.working() as check:
            return label, calibrate(set_up(observations, options), searching, check)
    except InputError as error:
        return label, str(error)
    except (ArithmeticError, ValueError) as error:
        return label, f"The fit broke down ({type(error).__name__}: {error})."

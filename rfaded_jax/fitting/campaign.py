"""Many curves, each fitted by itself: on all cores, or on the backend that joblib is told to use."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from rfaded_jax.data.observations import Observations
from rfaded_jax.fitting.fit import calibrate
from rfaded_jax.fitting.fit_result import FitResult
from rfaded_jax.fitting.search.descent import SearchOptions
from rfaded_jax.fitting.search.multistart import Progress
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


def fit_all(jobs: Mapping[str, Job], failures: Mapping[str, str], progress: Progress) -> Campaign:
    """Run the jobs. Those that fail join `failures`; if all do, that is an error."""
    import joblib

    # Threads share the compiled programs; a process has to load them, but then waits for no other.
    prefer = "processes" if len(jobs) >= _CURVES_PER_PROCESS * joblib.cpu_count() else "threads"
    parallel = joblib.Parallel(-1, prefer=prefer, return_as="generator")
    progress(f"Fitting curve 1 of {len(jobs)}")
    outcomes = parallel(map(joblib.delayed(_fit), jobs.values()))
    results, failures = {}, dict(failures)
    for number, (label, outcome) in enumerate(zip(jobs, outcomes, strict=True), 1):
        progress(f"Fitted {number} of {len(jobs)} curves")
        if isinstance(outcome, str):
            failures[label] = outcome
        else:
            # A worker returns a copy of a Problem's functions, which would compile again for each curve.
            results[label] = replace(outcome, options=jobs[label][1])
    if not results:
        label, cause = next(iter(failures.items()))
        raise InputError(f"No curve could be fitted. {label}: {cause}")
    return Campaign(results, failures)


def _fit(job: Job) -> FitResult | str:
    observations, options, searching = job
    try:
        return calibrate(set_up(observations, options), searching, lambda step: None)
    except InputError as error:
        return str(error)
    except (ArithmeticError, ValueError) as error:
        return f"The fit broke down ({type(error).__name__}: {error})."

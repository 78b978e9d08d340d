"""Evolution strategies with antithetic pairs and Adam, after Salimans and others (2017).

The two policies of a pair meet the same fleet and packets, so their difference in return is almost
all their own. A whole episode is credited at once, and with it every effect that spans passes.
"""

import io
import json
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from leo_nbiot_agents.jobs.pool import Pool
from leo_nbiot_agents.policies.scorers import shows_candidates
from leo_nbiot_agents.policies.trained_agent import POLICY_FILE
from leo_nbiot_agents.training.folder import record, write_curve
from leo_nbiot_agents.training.plan import FIRST_TRAINING_SEED, Plan, by_cost, draw_preference
from leo_nbiot_agents.training.search.families import Actors, Family, Scorers
from leo_nbiot_agents.training.search.trials import Trial, TrialRunner
from leo_nbiot_agents.training.validation import validate
from leo_nbiot_env import InputError
from leo_nbiot_env.compiled.jit import Array
from leo_nbiot_env.errors import unknown
from leo_nbiot_env.files import write_atomically
from leo_nbiot_env.state.summary import CANDIDATE_FEATURES

ALGORITHMS = ("es", "constant")
DEFAULT_STEPS = 2_000_000
FORMAT_VERSION = 1
CHECKPOINT_FILE = "search.npz"
VALIDATIONS = 20
_SCORER_UNITS = 12
_LARGEST_LEAD = 2.5  # in typical leads
_CORNER_SHARE = 0.15  # of the pairs, when any preference is learned
_KINDS = 4  # of preference: a corner for each KPI, and all the others


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True)

    pairs: Annotated[int, Field(ge=1, le=10_000)] = 16  # in a generation
    sigma: Annotated[float, Field(gt=0)] = 0.05
    learning_rate: Annotated[float, Field(gt=0)] = 0.02  # it falls to a tenth
    units: Annotated[int, Field(ge=0, le=256)] = 0  # hidden; a scorer has 12
    features: list[str] = []  # of a scorer: search a weighted sum of only these


def settings_for(changes: Mapping[str, Any], algorithm: str, scorer: bool) -> Settings:
    unused = () if scorer else ("features", "units") if algorithm == "constant" else ("features",)
    known = [name for name in Settings.model_fields if name not in unused]
    for name in changes:
        if name not in known:
            raise InputError(unknown("hyperparameter of this search", name, known))
    try:
        settings = Settings(**{"units": _SCORER_UNITS * scorer, **changes})
    except ValidationError as error:
        raise InputError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None
    for name in settings.features:
        if name not in CANDIDATE_FEATURES:
            raise InputError(unknown("feature", name, CANDIDATE_FEATURES))
    if settings.features and changes.get("units"):
        raise InputError("a weighted sum of features has no units")
    return settings


class _Progress:
    """This is all that a search needs to go on."""

    _ARRAYS = ("vector", "momentum", "power", "typical_squares")

    def __init__(self, family: Family, scenarios: int, file: Path) -> None:
        self.vector, self.typical_squares = family.start.copy(), np.zeros(scenarios * _KINDS)
        self.momentum, self.power = np.zeros((2, len(self.vector)))
        self.generation, self.steps, self._file = 0, 0, file
        self.curve: list[list[float]] = []  # steps, and the validation return
        if file.exists():
            self._load()

    def _load(self) -> None:
        try:
            with np.load(io.BytesIO(self._file.read_bytes()), allow_pickle=False) as file:
                counts = json.loads(str(file["counts"]))
                if counts["format_version"] > FORMAT_VERSION:
                    raise InputError(f"{self._file}: has a newer format: upgrade leo-nbiot-env")
                for name in self._ARRAYS:
                    getattr(self, name)[:] = file[name]
            self.generation, self.steps = counts["generation"], counts["steps"]
            self.curve = counts["curve"]
        except InputError:
            raise
        except (zipfile.BadZipFile, EOFError, LookupError, ValueError):
            raise InputError(f"{self._file}: is damaged. Remove it to start afresh") from None

    def save(self) -> None:
        counts = {name: getattr(self, name) for name in ("generation", "steps", "curve")}
        text, file = json.dumps({**counts, "format_version": FORMAT_VERSION}), io.BytesIO()
        np.savez(
            file, counts=np.array(text), **{name: getattr(self, name) for name in self._ARRAYS}
        )
        write_atomically(self._file, file.getvalue(), overwrite=True)

    def scaled(self, leads: Array, kinds: Array) -> Array:
        """Over the running root mean square of the leads of their kind."""
        typical = self.typical_squares
        for kind in np.unique(kinds):
            weight = max(0.05, 1 / (1 + self.generation)) if typical[kind] else 1
            typical[kind] += weight * (np.mean(leads[kinds == kind] ** 2) - typical[kind])
        return np.asarray(leads / (np.sqrt(typical[kinds]) + 1e-12))

    def climb(self, gradient: Array, rate: float) -> None:
        self.generation += 1
        self.momentum += 0.2 * (gradient - self.momentum)
        self.power += 0.01 * (gradient**2 - self.power)
        mean = self.momentum / (1 - 0.8**self.generation)
        self.vector += rate * mean / (np.sqrt(self.power / (1 - 0.99**self.generation)) + 1e-12)


def _draw_preference(plan: Plan, rng: np.random.Generator) -> tuple[int, Any]:
    """Draw one, with its kind.

    Near a KPI's ceiling leads are tiny, so each corner's get their own scale.
    """
    if plan.preference is None and rng.random() < _CORNER_SHARE:
        corner = int(rng.integers(3))
        return 1 + corner, np.eye(3)[corner]
    return 0, plan.preference or draw_preference(rng)


def _generation(
    plan: Plan, settings: Settings, progress: _Progress, pool: Pool[Trial], homes: Array
) -> None:
    rng = np.random.default_rng([plan.seed, progress.generation])
    noise, trials, kinds = rng.normal(size=(len(homes), len(progress.vector))), [], []
    for home, shift in zip(homes.tolist(), settings.sigma * noise, strict=True):
        seed = FIRST_TRAINING_SEED + int(rng.integers(2**40))
        kind, preference = _draw_preference(plan, rng)
        trials.append(
            Trial(home, seed, preference, (progress.vector + shift, progress.vector - shift))
        )
        kinds.append(home * _KINDS + kind)
    leads, steps = np.array(pool.map(trials)).T
    if not np.isfinite(leads).all():
        raise InputError(f"{plan.env_id} gave a reward that is NaN or infinite")
    leads = progress.scaled(leads, np.array(kinds)).clip(-_LARGEST_LEAD, _LARGEST_LEAD)
    gradient = leads / np.sqrt(np.bincount(homes)[homes]) @ noise
    progress.climb(gradient, settings.learning_rate * (1 - 0.9 * progress.steps / plan.steps))
    progress.steps += int(steps.sum())


def _validate(plan: Plan, family: Family, progress: _Progress, folder: Path) -> None:
    agent = family.stored(progress.vector, plan.about(progress.steps))
    scores = agent.about["validation"] = validate(plan, agent)
    if all(scores["return"] >= earlier for _, earlier in progress.curve):
        agent.save(folder / POLICY_FILE, overwrite=True)
    progress.curve.append([progress.steps, scores["return"]])
    write_curve(folder, progress.curve)


def search(plan: Plan, folder: Path, workers: int, on_progress: Callable[[float], None]) -> None:
    scorer = shows_candidates(plan.env(plan.configs[0]).observation_space)
    settings = settings_for(plan.hyperparameters, plan.algorithm, scorer)
    family: Family = (
        Scorers(plan, settings.units, settings.features)
        if scorer
        else Actors(plan, plan.algorithm == "constant", settings.units)
    )
    progress = _Progress(family, len(plan.scenarios), folder / CHECKPOINT_FILE)
    homes = by_cost(plan.played, settings.pairs)
    record(folder, plan)
    if not progress.curve:
        _validate(plan, family, progress, folder)
    on_progress(min(1, progress.steps / plan.steps))
    with Pool(TrialRunner(plan, family), workers) as pool:
        while (before := progress.steps) < plan.steps:
            _generation(plan, settings, progress, pool, homes)
            if progress.steps * VALIDATIONS // plan.steps > before * VALIDATIONS // plan.steps:
                _validate(plan, family, progress, folder)
            progress.save()
            on_progress((min(progress.steps, plan.steps) - before) / plan.steps)

"""From the `estimator` setting to one record of what it names."""

import inspect
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from ckm_gym.estimation.answers import estimator_name
from ckm_gym.estimation.by_height import ByHeight
from ckm_gym.estimation.fitted import Fitted
from ckm_gym.estimation.skyline.estimator import Skyline
from ckm_gym.estimation.tracking import Tracking
from ckm_gym.maps.collection import map_files
from ckm_gym.support import plugins
from ckm_gym.support.errors import InputError, unknown_name
from ckm_gym.support.settings import source_and_settings

ENTRY_POINT_GROUP = "ckm_gym.estimators"
Origin = Literal["shipped", "installed", "run", "code", "object", "unknown"]


class Shipped(NamedTuple):
    """An estimator that comes with ckm-gym."""

    factory: Any = None  # None for Kriging, which the belief does itself, and for a network.
    is_trained: bool = False  # It has met other maps.
    is_network: bool = False  # It is found through an entry point, since it needs torch.


_NETWORK = Shipped(is_trained=True, is_network=True)
SHIPPED = {
    "local": Shipped(),
    "pykrige": Shipped(),
    "fitted": Shipped(Fitted),
    "by-height": Shipped(ByHeight, is_trained=True),
    "tracking": Shipped(Tracking),
    "skyline": Shipped(Skyline),
    "pretrained": _NETWORK,
    "swift": _NETWORK,
    "blend": _NETWORK,
    "skyline-net": _NETWORK,
}


@dataclass(frozen=True)
class EstimatorSpec:
    """A recipe for an estimator. Reading one imports no code; `make` does."""

    name: str  # What messages and reports call it.
    origin: Origin
    source: Any  # A name, a run's folder, `module:Class`, or the user's object or class.
    settings: dict[str, Any] = field(default_factory=dict)
    base: "EstimatorSpec | None" = None  # The estimator that `tracking` builds on.

    @classmethod
    def of(cls, given: Any) -> "EstimatorSpec":
        """Read an `estimator` setting: an object, a class, or `SOURCE[,name=value...]`."""
        if not isinstance(given, str):
            return cls(estimator_name(given), "object", given)
        source, settings = (given, {}) if _origin_of(given) == "run" else source_and_settings(given)
        base = cls.of(settings.pop("base", "local")) if source == "tracking" else None
        return cls(given, _origin_of(source), source, settings, base)

    @property
    def parts(self) -> list["EstimatorSpec"]:
        """This estimator, and those that it builds on."""
        return [self] if self.base is None else [self, *self.base.parts]

    @property
    def is_kriging(self) -> bool:
        """Whether it is the Kriging that the belief keeps up to date by itself."""
        return self.origin == "shipped" and SHIPPED[self.source] == Shipped()

    @property
    def names_code(self) -> bool:
        """Whether making it would import a module or a file, as against an installed name or a run's weights."""
        return any(part.origin == "code" for part in self.parts)

    @property
    def is_shipped(self) -> bool:
        """Whether it comes with ckm-gym, and reads no file of the user's."""
        return all(part.origin == "shipped" and "maps" not in part.settings for part in self.parts)

    @property
    def is_untrained(self) -> bool:
        """Whether it is known to have nothing but this episode's readings."""
        return all(part.origin == "shipped" and not SHIPPED[part.source].is_trained for part in self.parts)

    @property
    def has_shipped_network(self) -> bool:
        """Whether it uses weights that come with ckm-gym."""
        return any(part.origin == "shipped" and SHIPPED[part.source].is_network for part in self.parts)

    def files(self) -> list[Path]:
        """The user's weights, code or maps behind it."""
        if self.origin == "run":
            return sorted(Path(self.source).rglob(plugins.RUN_WEIGHTS))
        if self.origin == "code":
            return plugins.files_of("estimator", self.source)
        if self.source == "by-height":
            return map_files(self.settings.get("maps"))
        return [] if self.base is None else self.base.files()

    def named_files(self) -> list[Path]:
        """The files that its settings name, such as `weights=net.pt`."""
        found = plugins.files_named_in(self.settings)
        if self.base is not None:
            found += plugins.files_named_in(self.base.name) + self.base.named_files()
        return found

    def make(self) -> Any:
        """Make the estimator. Kriging gives None."""
        if self.is_kriging and self.settings:
            raise InputError(
                f"The estimator {self.source!r} takes no settings of its own. See the environment's `neighbours`."
            )
        if self.is_kriging:
            return None
        estimator = self._load()
        if inspect.isclass(estimator) or (callable(estimator) and not hasattr(estimator, "estimate")):
            estimator = self._call(estimator)
        elif self.settings:
            raise InputError(
                f"The estimator {self.source!r} is an object already, and takes no settings. Name its class."
            )
        if not callable(getattr(estimator, "estimate", None)):
            raise InputError(f"The estimator {self.name!r} has no method estimate(samples). Add one.")
        return estimator

    def _load(self) -> Any:
        if self.origin == "object":
            return self.source
        if self.origin == "shipped" and SHIPPED[self.source].factory:
            return SHIPPED[self.source].factory
        if self.origin in ("shipped", "installed"):
            return plugins.load_installed(ENTRY_POINT_GROUP, self.source)
        if self.origin == "run":
            return plugins.load_installed(ENTRY_POINT_GROUP, plugins.RUN_FOLDER)(self.source)
        if self.origin == "code":
            return plugins.load_named("estimator", self.source)
        if "/" in self.source or self.source.endswith(".py"):
            raise InputError(
                f"The estimator {self.source!r} is neither a run folder nor file.py:Class. Check the path."
            )
        raise unknown_name("estimator", self.source, SHIPPED.keys() | _installed_names())

    def _call(self, factory: Any) -> Any:
        base = {} if self.base is None else {"base": self.base.make()}
        try:
            return factory(**base, **self.settings)
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"Cannot make the estimator {self.name!r} with {self.settings or 'no arguments'}: "
                f"{type(error).__name__}: {error}"
            ) from error


def _installed_names() -> set[str]:
    return plugins.installed(ENTRY_POINT_GROUP).keys() - {plugins.RUN_FOLDER}


def _origin_of(source: str) -> Origin:
    if source in SHIPPED:
        return "shipped"
    if source in _installed_names():
        return "installed"
    if plugins.is_run_folder(source):
        return "run"
    return "code" if ":" in source else "unknown"

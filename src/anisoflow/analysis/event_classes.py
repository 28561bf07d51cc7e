"""Wide classes of events from fine bins, and estimates as the histograms of a result file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import hist
import numpy as np

from anisoflow.analysis.binning import population_name
from anisoflow.analysis.choices import Choices
from anisoflow.analysis.percentiles import DEFAULT_CLASSES, Percentiles, find_percentiles
from anisoflow.analysis.reshaping import Sums, edge_indices, rebinned
from anisoflow.errors import InputError

if TYPE_CHECKING:
    from anisoflow.estimate.estimate import Estimate


@dataclass(frozen=True)
class Classes:
    """By event axis, the edges of the classes, in the values that the axis was filled with."""

    edges: Mapping[str, tuple[float, ...]]
    percentiles: Mapping[str, Percentiles]
    average: str

    @classmethod
    def of(
        cls,
        axes: Sequence[Any],
        choices: Choices,
        filled_as: Mapping[str, Any],
        monitors: Mapping[str, hist.Hist[Any]],
    ) -> Classes:
        """Find the classes of these event axes. ``filled_as`` has the job's table of each."""
        edges, percentiles = {}, {}
        for axis in axes:
            name = axis.name
            if most_central := filled_as.get(name, {}).get("most_central"):
                requested = choices.classes.get(name, DEFAULT_CLASSES)
                if (population := monitors.get(population_name(name))) is None:
                    raise InputError(
                        f"These sums were saved from Python, without the count of events that the "
                        f"percentiles of {name!r} come from. Use the job files that 'anisoflow "
                        "fill' or 'anisoflow merge' wrote."
                    )
                percentiles[name] = find_percentiles(axis, population, most_central, requested)
                edges[name] = tuple(sorted(percentiles[name].boundaries))
            elif name in choices.classes:
                indices = edge_indices(axis, choices.classes[name], "classes")
                edges[name] = tuple(np.asarray(axis.edges)[indices].tolist())
        return cls(edges, percentiles, choices.average)

    def pooled(self, sums: Sums) -> Sums:
        """The sums with each class as one bin. Doing it twice changes nothing."""
        return rebinned(sums, self.edges, "classes")

    def before_estimating(self, sums: Sums) -> Sums:
        return self.pooled(sums) if self.average == "sums" else sums

    def after_estimating(self, estimate: Estimate) -> Estimate:
        if self.average == "sums" or not self.edges:
            return estimate
        return estimate.combine(**self.edges, average=self.average)

    def axes(self, axes: Sequence[Any]) -> list[Any]:
        """The axes as results have them: percentiles stand in place of their estimator."""
        return [self.percentiles[a.name].axis() if a.name in self.percentiles else a for a in axes]

    def ordered(self, values: Any, axes: Sequence[Any]) -> Any:
        """An array over ``axes``, with the most central class first."""
        reversed_names = {name for name, found in self.percentiles.items() if found.reverses}
        positions = tuple(i for i, axis in enumerate(axes) if axis.name in reversed_names)
        return np.flip(values, positions)

    def histogram(self, estimate: Estimate, name: str, **metadata: Any) -> hist.Hist[Any]:
        """The estimate under its name in a result file, with all that is known of it."""
        axes = list(estimate.axes)
        shape = self.axes(axes) or estimate.to_hist().axes
        result = hist.Hist(*shape, storage=hist.storage.Weight(), name=name, label=estimate.label)
        view: Any = result.view()
        view.value = self.ordered(estimate.value, axes)
        view.variance = self.ordered(estimate.error, axes) ** 2
        metadata |= {"title": estimate.title, "notes": list(estimate.notes)}
        metadata["reasons"] = np.asarray(estimate.reason)
        result.metadata = {
            key: plain(self.ordered(value, axes)) if isinstance(value, np.ndarray) else value
            for key, value in metadata.items()
        }
        return result


def plain(values: Any) -> Any:
    """Nested lists for JSON, with None for what is not a finite number."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()
    return values.tolist()

"""The names, colours and order in which states and clusters are shown. names.tsv keeps them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from twoway_dist.data.region_text import Labelled
from twoway_dist.errors import InputError, warn
from twoway_dist.readers.files import local_file
from twoway_dist.readers.label_tables import Setting, read_settings
from twoway_dist.report.colours import cluster_colours, copy_colours, css, rgb, state_colours
from twoway_dist.report.suggestions import Suggestion
from twoway_dist.report.tsv import write_table
from twoway_dist.variables import described

FILE = "names.tsv"
# The coordinates that hold a legend in memory. A results folder has these in names.tsv alone.
COORDINATES = ["state_colour", "state_order", "cluster_name", "cluster_colour", "cluster_order"]


@dataclass
class Keys:
    names: list[str]  # from label 1; a label with no name has its number
    colours: np.ndarray  # from label 0
    ranks: list[float]
    shows_numbers: bool = True

    @classmethod
    def of(cls, dataset: xr.Dataset, kind: str, colours: np.ndarray) -> "Keys":
        """With any names, colours and order that the Dataset has as coordinates."""
        numbers = np.arange(1, len(colours))
        for number, colour in enumerate(np.asarray(dataset.get(f"{kind}_colour", [])), 1):
            colours[number] = rgb(str(colour))
        names = np.asarray(dataset.get(f"{kind}_name", numbers)).astype(str).tolist()
        return cls(names, colours, np.asarray(dataset.get(f"{kind}_order", numbers)).tolist())

    @property
    def order(self) -> np.ndarray:
        """The labels less 1, as they are shown."""
        return np.argsort(self.ranks, kind="stable")

    @property
    def titles(self) -> list[str]:
        """Each label's name after its number, since names may be shared."""
        if not self.shows_numbers:
            return self.names
        return [name if name == str(n) else f"{n} {name}" for n, name in enumerate(self.names, 1)]

    @property
    def brief_titles(self) -> list[str]:
        """For where room is short: "3 Active promoter (TssA)" becomes "3 TssA"."""
        return [re.sub(r"^(\d+) .+ \((\S+)\)$", r"\1 \2", title) for title in self.titles]

    @property
    def are_named(self) -> bool:
        return any(name != str(n) for n, name in enumerate(self.names, 1))


@dataclass
class Legend:
    states: Keys
    clusters: Keys
    has_copies: bool = False

    @classmethod
    def of(
        cls, model: xr.Dataset, settings: Iterable[Setting] = (), suggestions: Sequence[Suggestion] = ()
    ) -> "Legend":
        """Return the legend of a model or of labels, with the settings applied.

        A state has its suggested name's colour, unless one is set. Later settings override earlier ones.
        One for a label that the model lacks is left out.
        """
        states = model.sizes["state"]
        has_copies = "state_copies" in model or "copy_number" in model
        colours = copy_colours(states) if has_copies else state_colours(states)
        for number, suggestion in enumerate(suggestions, 1):
            colours[number] = suggestion.colour or colours[number]
        keys = {
            "state": Keys.of(model, "state", colours),
            "cluster": Keys.of(model, "cluster", cluster_colours(model.sizes.get("cluster", 0))),
        }
        if has_copies and "state_name" not in model.coords:
            keys["state"].names = [f"CN{copies}" for copies in range(states)]
        unused = []
        for kind, number, field, value, place in settings:
            if number > len(keys[kind].names):
                unused.append(f"{place}: there is no {kind} {number}")
            elif field == "name":
                keys[kind].names[number - 1] = re.sub(r"[^\S ]", " ", value)
            elif field == "colour":
                keys[kind].colours[number] = value
            else:  # before a label that merely has that place already
                keys[kind].ranks[number - 1] = value - 0.5
        if unused:
            warn(f"{unused[0]}, so {len(unused)} name(s), colour(s) or place(s) are unused")
        # State 3 is two copies, and "3 CN2" would mislead.
        keys["state"].shows_numbers = keys["state"].names != [f"CN{copies}" for copies in range(states)]
        return cls(keys["state"], keys["cluster"], has_copies)

    def attached_to(self, dataset: Labelled) -> Labelled:
        """With the coordinates from which `of` makes this legend again."""
        coords = {}
        for kind, keys in ("state", self.states), ("cluster", self.clusters):
            if kind in dataset.dims:
                coords[f"{kind}_colour"] = np.array([css(colour) for colour in keys.colours[1:]], object)
                coords[f"{kind}_order"] = keys.order.argsort() + 1
                if keys.are_named:
                    coords[f"{kind}_name"] = np.array(keys.names, object)
        return dataset.assign_coords({name: described(name, values) for name, values in coords.items()})

    def follow(self, before: Sequence[Suggestion], after: Sequence[Suggestion]) -> None:
        """Recolour each state whose suggested name has changed, unless the user gave it a colour."""
        plain = state_colours(len(before))
        for number, (old, new) in enumerate(zip(before, after, strict=True), 1):
            if old != new and np.array_equal(self.states.colours[number], old.colour or plain[number]):
                self.states.colours[number] = new.colour or plain[number]

    def write(self, folder: Path, suggestions: Sequence[Suggestion]) -> None:
        """names.tsv, and any suggested names in a file that `--names` takes."""
        rows = [
            (kind, n + 1, keys.names[n], css(keys.colours[n + 1]), place + 1)
            for kind, keys in (("state", self.states), ("cluster", self.clusters))
            for n, place in enumerate(keys.order.argsort())
        ]
        write_table(folder / FILE, ["kind", "number", "name", "colour", "order"], rows)
        if any(suggestion.name for suggestion in suggestions):
            suggested = ((n, str(suggestion)) for n, suggestion in enumerate(suggestions, 1))
            write_table(folder / "suggested_names.tsv", ["state", "name"], suggested)


def kept_settings(folder: str | Path) -> list[Setting]:
    """Return the settings in a results folder's names.tsv. Its places give way to any set later."""
    path = Path(folder) / FILE
    settings = read_settings(local_file(path)) if path.is_file() else []
    return [
        setting._replace(value=setting.value + 0.5) if setting.field == "order" else setting
        for setting in settings
    ]


def check_settings(settings: Sequence[Setting], sizes: dict[str, int]) -> None:
    """Refuse a setting for a state or a cluster that the model does not have.

    `sizes` has the numbers of states and clusters, or 0 where one is not known yet.
    """
    for kind, number, *_, place in settings:
        if 0 < sizes[kind] < number:
            raise InputError(f"{place}: there is no {kind} {number}; the model has {sizes[kind]}")

"""Finding the stores in a results folder."""

from twoway_dist.io.store import StrPath, is_store, location


def stores_in(path: StrPath) -> dict[str, str]:
    """The model, the labels and the selection of a results folder, as far as it has them."""
    places = {name: f"{location(path)}/{name}.zarr" for name in ("model", "labels", "selection")}
    return {name: place for name, place in places.items() if is_store(place)}

"""Users' own models, behind checks: compiled code must never see a wrong shape or a NaN."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import MAX_DEADLINE_SLOTS, MAX_LOAD_MBIT
from dualmode_env.world.layout import as_points, from_sites
from dualmode_env.world.traffic import Jobs


class Own:
    table: str
    method = "draw"

    def __init__(self, model_class: type, scenario: Scenario, rng: np.random.Generator) -> None:
        self.name = f"{self.table} model {model_class.__module__}:{model_class.__qualname__}"
        self.users, self.apps = scenario.users, scenario.apps
        try:
            self.model = model_class(scenario, rng)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:  # Raised in the user's code, not by this call.
                raise
            raise InputError(f"{self.name}: __init__ must take (self, scenario, rng): {error}") from None

    def parts(self, result: Any, *names: str) -> Any:
        if not isinstance(result, tuple | list) or len(result) != len(names):
            raise InputError(f"{self.name}: {self.method} must return a tuple ({', '.join(names)})")
        return result

    def checked(
        self, what: str, value: Any, shapes: list[tuple[int, ...]], low: float, high: float, whole: bool = False
    ) -> Array:
        """A private copy of `value`."""
        try:
            array = np.array(value, order="C")
        except ValueError:
            raise InputError(f"{self.name}: {what} has rows of different shapes") from None
        if array.dtype.kind not in "biuf":
            raise InputError(f"{self.name}: {what} must be an array of real numbers, not of {array.dtype}")
        if array.shape not in shapes:
            raise InputError(f"{self.name}: {what} has shape {array.shape}, not {' or '.join(map(str, shapes))}")
        if array.size and (array.dtype.kind != "b" or (low, high) != (0, 1)):
            if not low <= float(array.min()) <= float(array.max()) <= high:
                numbers = array.astype(float)
                worst = numbers[~((numbers >= low) & (numbers <= high))].flat[0]
                shown = "NaN" if np.isnan(worst) else f"{worst:g}"
                raise InputError(f"{self.name}: {what} holds {shown}; it must lie between {low:g} and {high:g}")
            if whole and array.dtype.kind == "f" and (array % 1).any():
                raise InputError(f"{self.name}: {what} must hold whole numbers")
        return array


class OwnPlacement(Own):
    table = "placement"

    def draw(self, slots: int) -> Array:
        shapes: list[tuple[int, ...]] = [(slots, self.users, 2), (self.users, 2)]
        positions_m = self.checked("positions_m", self.model.draw(slots), shapes, -1e7, 1e7)
        return positions_m.astype(float, copy=False).reshape(-1, self.users, 2)


class OwnPathLoss(Own):
    table = "path_loss"

    def draw(self, positions_m: Array) -> list[Array]:
        names = ("microwave_db", "mmwave_db")
        shapes = [positions_m.shape[:2], (self.users,)]
        losses_db = [
            self.checked(name, value, shapes, -1e4, 1e4).reshape(-1, self.users)
            for name, value in zip(names, self.parts(self.model.draw(positions_m), *names), strict=True)
        ]
        return list(np.broadcast_arrays(*losses_db))


class OwnBlockage(Own):
    table = "blockage"

    def draw(self, positions_m: Array) -> tuple[Array, Array]:
        clear, los_probability = self.parts(self.model.draw(positions_m), "clear", "los_probability")
        shape = positions_m.shape[:2]
        return (
            self.checked("clear", clear, [shape], 0, 1, whole=True),
            self.checked("los_probability", los_probability, [(self.users,), shape], 0, 1),
        )


class OwnBlockageLoss(Own):
    """One model for all sites, which gives losses in dB."""

    table, method = "blockage", "draw_loss_db"

    def __init__(self, model_class: type, images: Array, scenario: Scenario, rng: np.random.Generator) -> None:
        super().__init__(model_class, scenario, rng)
        self.images = images

    def draw(self, positions_m: Array) -> Array:
        points, names = as_points(positions_m), ("microwave_db", "mmwave_db")
        sites = np.moveaxis(points - from_sites(points, self.images), 0, -1)
        drawn = self.parts(self.model.draw_loss_db(positions_m, np.stack([sites.real, sites.imag], axis=-1)), *names)
        losses_db = [self.checked(name, db, [sites.shape], 0, 300) for name, db in zip(names, drawn, strict=True)]
        return np.array(losses_db, np.float32)


class OwnFading(Own):
    table = "fading"

    def __init__(self, model_class: type, scenario: Scenario, rng: np.random.Generator) -> None:
        super().__init__(model_class, scenario, rng)
        self.blocks = scenario.microwave.blocks

    def draw(self, positions_m: Array) -> Array:
        return self.checked("the gain", self.model.draw(positions_m), [(*positions_m.shape[:2], self.blocks)], 0, 1e15)


class OwnTraffic(Own):
    """The model draws for the whole cell; in a mix, only the jobs of `apps` are kept. It finds its class's options."""

    table = "traffic"

    def __init__(
        self, model_class: type, settings: Any, scenario: Scenario, rng: np.random.Generator, apps: Array
    ) -> None:
        traffic = scenario.traffic.model_copy(update={"options": settings.options})
        super().__init__(model_class, scenario.model_copy(update={"traffic": traffic}), rng)
        if not hasattr(self.model, "deadline_slots"):
            raise InputError(f"{self.name}: needs the attribute deadline_slots, one for each app")
        deadline_slots = self.checked(
            "deadline_slots", self.model.deadline_slots, [(self.apps,), ()], 1, MAX_DEADLINE_SLOTS, whole=True
        )
        self.deadline_slots = np.broadcast_to(deadline_slots, self.apps)[apps]
        self.place = np.full(self.apps, -1)
        self.place[apps] = np.arange(len(apps))

    def draw(self, slots: int) -> Jobs:
        slot, app, size_mbit = self.parts(self.model.draw(slots), "slot", "app", "size_mbit")
        shapes: list[tuple[int, ...]] = [(len(slot) if isinstance(slot, list | tuple) else np.size(slot),)]
        slot = self.checked("slot", slot, shapes, 0, slots - 1, whole=True).astype(np.intp)
        app = self.place[self.checked("app", app, shapes, 0, self.apps - 1, whole=True).astype(np.intp)]
        size_mbit = np.broadcast_to(
            self.checked("size_mbit", size_mbit, [*shapes, ()], 1e-9, MAX_LOAD_MBIT), slot.shape
        )
        return slot[app >= 0], app[app >= 0], size_mbit[app >= 0], self.deadline_slots[app[app >= 0]]
